# make [SCALAR=real|complex] [INDEX=32|64] [BUILD=build]; see README.md for the targets.
BUILD  ?= build
SCALAR ?= real
INDEX  ?= 32
CC      = mpicc
CFLAGS ?= -O2 -g

debian = $(lastword $(wildcard /usr/lib/$(1)dir/$(1)$(if $(filter 64,$(INDEX)),64-)3.*/*-$(SCALAR)/lib/pkgconfig))
PKG_CONFIG = PKG_CONFIG_PATH=$(call debian,petsc):$(call debian,slepc) pkg-config
PETSC_CFLAGS := $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags-only-I petsc fftw3))
PETSC_LIBS   := $(shell $(PKG_CONFIG) --libs petsc fftw3) -lm

COMPILE = $(CC) -std=gnu11 -Iinclude -Isrc $(PETSC_CFLAGS) -fPIC -fvisibility=hidden -fcx-limited-range -ffp-contract=fast -fopenmp-simd -Wall -Wextra -MMD -MP $(CFLAGS)
LINK_PARADIAG = -L$(BUILD)/lib -Wl,-rpath,'$$ORIGIN/../lib' -lparadiag $(PETSC_LIBS)

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard $(1)))
LIBRARY_OBJECTS := $(call objects,$(patsubst %,src/%/*.c,sys mat transform pencil pc io))

all: $(BUILD)/lib/libparadiag.so

$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) -c $< -o $@

$(BUILD)/lib/libparadiag.so: $(LIBRARY_OBJECTS)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) -shared $^ -o $@ $(PETSC_LIBS)

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
