# What both programs link: the frame and the problem.
PROGRAM_OBJECTS := $(call objects,$(patsubst %,src/cli/%.c,program options problem periodic capacity))
