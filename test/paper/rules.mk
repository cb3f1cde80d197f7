# `make paper` reproduces the paper's tables and figures in $(BUILD)/paper. PARTS picks some of: counts boundary alpha spectra maps.
.PHONY: paper

PAPER_DRIVERS := $(call buildable,$(BUILD)/test/paper-solve $(BUILD)/test/paper-spectrum-formulas)

$(BUILD)/test/paper-solve: $(call objects,test/paper/solve.c src/cli/solve.c) $(PROGRAM_OBJECTS) $(LIBPARADIAG)
	@mkdir -p $(@D)
	$(LINK) $(LINK_PARADIAG)

$(BUILD)/test/paper-spectrum-formulas: $(call objects,test/paper/spectrumformulas.c) $(LIBSPECTRUM)
	@mkdir -p $(@D)
	$(LINK) $(LINK_SPECTRUM)

test: $(PAPER_DRIVERS)

paper: all $(PAPER_DRIVERS)
	@$(TEST_ENVIRONMENT) PYTHONPATH=test $(PYTHON) -B -m paper.study $(addprefix --jobs ,$(JOBS)) $(PARTS)
