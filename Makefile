# make         build the programs into $(BUILD)/bin
# make install install under DESTDIR and PREFIX (see install.mk); make uninstall undoes it
# make deb     build a Debian package into $(BUILD)
# make demo    swap a small guest to lenders on this machine
# make demo-library  run a program on eight times its memory, with librpswap and without root
# make test    run the tests, or those in TESTS (see docs/testing.md)
# make bench   run the benchmarks, or those in BENCHES (see docs/performance.md)
# make lint    check format, static analysis and the rules for includes and calls
# make strict  compile the programs' source with warnings as errors
#
# Sources are found by wildcard. CC, CFLAGS, CPPFLAGS, LDFLAGS, LDLIBS and BUILD are yours to set.

VERSION := 0.2.0
BUILD ?= build
CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config
JOBS ?= $(shell nproc)

LIBRARIES := libevent_core libevent_extra libevent_openssl openssl liblz4 libsystemd libmnl inih \
    jansson blkid libxxhash libnbd
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes -Wvla
HARDENING := -fPIE -fstack-protector-strong -fstack-clash-protection -Wformat -Wformat-security
# Fortification needs the optimiser, and yields to a level that the caller has chosen.
FORTIFY := $(if $(findstring _FORTIFY_SOURCE,$(CPPFLAGS) $(CFLAGS)),,\
    $(if $(filter-out -O0,$(lastword $(filter -O%,$(CFLAGS)))),-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2))

library_flags = $(shell $(PKG_CONFIG) $(1) 2>/dev/null)
# These wait for their first use, because `make demo` and `make test` may have to install libraries.
once = $(eval $(1) := $(2))$($(1))
LIBRARIES_CFLAGS = $(call once,LIBRARIES_CFLAGS,$(call library_flags,--cflags $(LIBRARIES)))
LIBRARIES_LDLIBS = $(call once,LIBRARIES_LDLIBS,$(call library_flags,--libs $(LIBRARIES)))
# Optional, and only for x86-64. proto/vaes.c says why it is linked statically.
IPSEC_MB = $(call once,IPSEC_MB,$(wildcard $(shell $(CC) -print-file-name=libIPSec_MB.a)))
ALL_CPPFLAGS = -std=gnu11 -D_GNU_SOURCE -DRPSWAP_VERSION='"$(VERSION)"' -I. \
    $(LIBRARIES_CFLAGS) $(if $(IPSEC_MB),-DHAVE_IPSEC_MB) $(CPPFLAGS)
ALL_CFLAGS = -pthread $(WARNINGS) $(HARDENING) $(FORTIFY) $(CFLAGS) $(VARIANT_FLAGS)
# Binding at start also keeps the dynamic linker off the paging path.
ALL_LDFLAGS = -pie -Wl,-z,relro,-z,now,--as-needed $(LDFLAGS)
ALL_LDLIBS = $(LIBRARIES_LDLIBS) $(IPSEC_MB) -lm $(LDLIBS)

FOLDERS := rpclient rpsrvd trader governor rpctl librpswap common cache proto base
PROGRAMS := $(addprefix $(BUILD)/bin/,rpclient rpsrvd rptrader rpgovernor rpctl)

sources_in = $(sort $(wildcard $(1:=/*.c) $(1:=/*/*.c) $(1:=/*/*/*.c) $(1:=/*/*/*/*.c)))
objects_of = $(1:%.c=$(BUILD)/obj/%.o)
archives_of = $(1:%=$(BUILD)/lib/%.a)
parts_of = $(call archives_of,$(1) common cache proto base)
SOURCES := $(call sources_in,$(FOLDERS))

ifeq ($(V),1)
show =
else
show = @printf '  %-5s %s\n' $(1) $@;
endif

define link
@mkdir -p $(@D)
$(call show,LINK) $(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) -o $@ \
    -Wl,--start-group $(filter %.o %.a,$^) -Wl,--end-group $(ALL_LDLIBS)
endef

.PHONY: all libraries objects strict demo clean
.DELETE_ON_ERROR:
.SECONDEXPANSION:
MAKEFLAGS += --no-builtin-rules --no-print-directory

all: $(PROGRAMS)

$(BUILD)/bin/rpclient: $(BUILD)/obj/rpclient/main.o $(call parts_of,rpclient)
$(BUILD)/bin/rpsrvd: $(BUILD)/obj/rpsrvd/main.o $(call parts_of,rpsrvd)
$(BUILD)/bin/rptrader: $(BUILD)/obj/trader/main.o $(call parts_of,trader)
$(BUILD)/bin/rpgovernor: $(BUILD)/obj/governor/main.o $(call parts_of,governor)
$(BUILD)/bin/rpctl: $(BUILD)/obj/rpctl/main.o $(call parts_of,rpctl)
$(PROGRAMS):
	$(link)

# A folder's archive holds all but its entry points, so that tests can link any part of it.
members_of = $(call objects_of,$(foreach source,$(call sources_in,$(1)),\
    $(if $(filter main.c test_%,$(notdir $(source))),,$(source))))
$(BUILD)/lib/%.a: $$(call members_of,$$*)
	@mkdir -p $(@D) && rm -f $@
	$(call show,AR) $(AR) qcs $@ $^

$(BUILD)/obj/%.o: %.c Makefile | libraries
	$(if $(wildcard $(@D)),,@mkdir -p $(@D))
	$(call show,CC) $(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

libraries:
	@command -v $(PKG_CONFIG) >/dev/null || missing=' $(PKG_CONFIG)'; \
	for library in $(LIBRARIES); do \
	    $(PKG_CONFIG) --exists $$library 2>/dev/null || missing="$$missing $$library"; \
	done; \
	[ -z "$$missing" ] || { \
	    echo "Missing:$$missing. On Debian, run: scripts/install-packages build" >&2; exit 1; }

objects: $(call objects_of,$(SOURCES))

# It makes the ordinary objects, so that a build after it has nothing to repeat.
strict:
	@$(MAKE) --always-make VARIANT_FLAGS=-Werror objects

demo:
	@scripts/install-packages build guest
	@$(MAKE) -j$(JOBS) all $(BUILD)/tests/tools/hog
	@BUILD=$(BUILD) scripts/demo

clean:
	rm -rf $(BUILD)

include install.mk
include librpswap/library.mk
include tests/tests.mk

ALL_OBJECTS := $(call objects_of,$(SOURCES) $(TEST_SOURCES))
$(ALL_OBJECTS): # naming them stops make from deleting them as intermediate files
-include $(ALL_OBJECTS:.o=.d)
