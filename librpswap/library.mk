# Building and installing librpswap. Included by the Makefile.
#
# make demo-library  run the example against a cluster on loopback, as any user

LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
# The library has packages of its own, so it can be staged apart from the programs.
LIBRARY_DESTDIR ?= $(DESTDIR)

SONAME := librpswap.so.0
LIBRARY_FILE := librpswap.so.$(VERSION)
LIBRARY := $(BUILD)/lib/$(SONAME)
LIBRARY_SOURCES := $(filter-out %/main.c,$(call sources_in,librpswap)) cache/adapt.c \
    common/spin.c common/os/problem.c common/os/text.c
LIBRARY_OBJECTS := $(LIBRARY_SOURCES:%.c=$(BUILD)/pic/%.o)
LIBRARY_EXAMPLE := $(BUILD)/examples/librpswap

.PHONY: demo-library install-library uninstall-library

all: $(LIBRARY)

$(BUILD)/pic/%.o: %.c Makefile | libraries
	@mkdir -p $(@D)
	$(call show,CC) $(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -fPIC -fno-semantic-interposition \
	    -ffunction-sections -MMD -MP -c -o $@ $<

-include $(LIBRARY_OBJECTS:.o=.d)

# Its threads run its code, so it is never unloaded. Unused functions go: one of them prints.
$(LIBRARY): $(LIBRARY_OBJECTS) librpswap/exports.map
	@mkdir -p $(@D)
	$(call show,LINK) $(CC) $(ALL_CFLAGS) -shared $(filter-out -pie,$(ALL_LDFLAGS)) -o $@ \
	    -Wl,-soname,$(SONAME),--version-script,librpswap/exports.map,--gc-sections,-z,nodelete \
	    $(LIBRARY_OBJECTS) $(call library_flags,--libs libnbd libxxhash) $(LDLIBS)

$(BUILD)/obj/librpswap/example/main.o $(BUILD)/tidy/librpswap/example/main.ok: \
    private ALL_CPPFLAGS += -Ilibrpswap

$(LIBRARY_EXAMPLE): $(BUILD)/obj/librpswap/example/main.o $(LIBRARY)
	@mkdir -p $(@D)
	$(call show,LINK) $(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) -Wl,-rpath,'$$ORIGIN/../lib' -o $@ $^

demo-library:
	@scripts/install-packages build
	@$(MAKE) -j$(JOBS) all $(LIBRARY_EXAMPLE)
	@BUILD=$(BUILD) scripts/demo-library

LIBRARY_MAN_PAGES := $(notdir $(wildcard man/*.3))
# The further calls that a page describes, each as LINK:PAGE.
LIBRARY_MAN_LINKS := rpswap_unmap:rpswap_map rpswap_error:rpswap_map rpswap_unpin:rpswap_pin \
    rpswap_resize:rpswap_pin rpswap_set_chooser:rpswap_advise
LIBRARY_EXAMPLE_SOURCE = $(DATADIR)/doc/librpswap-dev/examples/main.c
LIBRARY_PATHS = $(addprefix $(LIBDIR)/,$(LIBRARY_FILE) $(SONAME) librpswap.so pkgconfig/rpswap.pc) \
    $(INCLUDEDIR)/rpswap.h $(LIBRARY_EXAMPLE_SOURCE) $(addprefix $(MANDIR)/man3/,\
    $(LIBRARY_MAN_PAGES) $(foreach pair,$(LIBRARY_MAN_LINKS),$(firstword $(subst :, ,$(pair))).3))
refresh_linker = [ -n "$(DESTDIR)" ] || [ "$$(id -u)" != 0 ] || PATH=$$PATH:/sbin ldconfig

install: install-library
uninstall: uninstall-library

install-library uninstall-library: private override DESTDIR := $(LIBRARY_DESTDIR)

install-library: $(LIBRARY)
	$(INSTALL) -D -m 644 $(LIBRARY) "$(DESTDIR)$(LIBDIR)/$(LIBRARY_FILE)"
	ln -sf $(LIBRARY_FILE) "$(DESTDIR)$(LIBDIR)/$(SONAME)"
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/librpswap.so"
	$(INSTALL) -D -m 644 librpswap/rpswap.h "$(DESTDIR)$(INCLUDEDIR)/rpswap.h"
	$(INSTALL) -D -m 644 librpswap/example/main.c "$(DESTDIR)$(LIBRARY_EXAMPLE_SOURCE)"
	@sed -e 's|@LIBDIR@|$(LIBDIR)|' -e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' -e 's|@VERSION@|$(VERSION)|' \
	    librpswap/rpswap.pc.in | \
	    $(INSTALL) -D -m 644 /dev/stdin "$(DESTDIR)$(LIBDIR)/pkgconfig/rpswap.pc"
	@$(foreach page,$(LIBRARY_MAN_PAGES),\
	    $(call install_template,man/$(page),$(call man_path,$(page)))$(newline))
	@for pair in $(LIBRARY_MAN_LINKS); do \
	    ln -sf "$${pair#*:}.3" "$(DESTDIR)$(MANDIR)/man3/$${pair%:*}.3" || exit; done
	@$(refresh_linker)

uninstall-library:
	rm -f $(foreach path,$(LIBRARY_PATHS),"$(DESTDIR)$(path)")
	@rmdir "$(DESTDIR)$(DATADIR)"/doc/librpswap-dev/examples \
	    "$(DESTDIR)$(DATADIR)"/doc/librpswap-dev 2>/dev/null || true
	@$(refresh_linker)
