# `make fuzz [FUZZ_RUNS=n] [FUZZ_SEED=n]`: the readers under libFuzzer, ASan and UBSan. An input that fails is saved in $(BUILD)/fuzz/.
FUZZ_CC   ?= clang
FUZZ_RUNS ?= 200000
FUZZ_SEED ?= 1
.PHONY: fuzz

$(BUILD)/fuzz/readers: test/fuzz/readers.c $(patsubst %,src/io/%.c,fault reader text number market table binary) $(wildcard src/io/*.h) $(BUILD)/configuration
	@mkdir -p $(@D)
	$(FUZZ_CC) -std=gnu11 -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all $(INCLUDES) $(filter -I%,$(mpi_flags)) \
	  $(filter %.c,$^) -o $@ $(PETSC_LIBS) $(filter -L% -l%,$(mpi_flags))

fuzz: $(BUILD)/fuzz/readers
	rm -rf $(BUILD)/fuzz/corpus
	$(PYTHON) test/fuzz/seeds.py $(BUILD)/fuzz/corpus
	$< -seed=$(FUZZ_SEED) -runs=$(FUZZ_RUNS) -max_len=512 -timeout=20 -malloc_limit_mb=16 \
	  -artifact_prefix=$(BUILD)/fuzz/ $(BUILD)/fuzz/corpus 2> $(BUILD)/fuzz/log || { tail -n 80 $(BUILD)/fuzz/log; exit 1; }
	@grep -E 'DONE|^Done' $(BUILD)/fuzz/log
