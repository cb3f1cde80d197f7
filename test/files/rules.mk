# The program through which test/test_files_*.py call paradiagio.h.
$(BUILD)/test/files/driver: $(call objects,test/files/driver.c) $(LIBPARADIAG)
	@mkdir -p $(@D)
	$(LINK) $(LINK_PARADIAG) -Wl,-rpath,'$$ORIGIN/../../lib'

test: $(BUILD)/test/files/driver
