# `make scaling` counts work, memory and messages on 1 to 16 ranks, and compares them with the cost model of docs/scaling.md.
# SCALING=--resume continues a run that was stopped.
.PHONY: scaling

SCALING_PROGRAM := $(BUILD)/test/scaling-count

$(SCALING_PROGRAM): $(call objects,test/scaling/count.c) $(filter-out $(call spectral,$(TEST_SUPPORT)),$(TEST_SUPPORT)) $(LIBPARADIAG)
	@mkdir -p $(@D)
	$(LINK) $(LINK_PARADIAG) $(LDLIBS)

test: $(SCALING_PROGRAM)

scaling: $(SCALING_PROGRAM)
	@$(TEST_ENVIRONMENT) $(PYTHON) test/scaling/model.py $(SCALING)
