# Installing and packaging. Included by the Makefile.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBEXECDIR ?= $(PREFIX)/libexec
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
DOCDIR ?= $(DATADIR)/doc/rpswap
COMPLETIONDIR ?= $(DATADIR)/bash-completion/completions
UNITDIR ?= $(PREFIX)/lib/systemd/system
GENERATORDIR ?= $(dir $(UNITDIR))system-generators
# Not under PREFIX, because the programs look in /etc/rpswap unless they are told otherwise.
SYSCONFDIR ?= /etc
INSTALL ?= install

PROGRAM_NAMES := $(notdir $(PROGRAMS))
UNITS := $(patsubst systemd/%.in,%,$(wildcard systemd/*.service.in))
# Whatever may have to act before a datagram can leave, and the bus that some of them talk over.
NETWORK_UNITS := systemd-networkd NetworkManager networking ifup@ connman dhcpcd dhcpcd@ \
    wpa_supplicant wpa_supplicant@ iwd openvpn@ openvpn-client@ openvpn-server@ strongswan \
    strongswan-starter ipsec tailscaled zerotier-one ovs-vswitchd ovsdb-server frr bird \
    dbus dbus-broker
DROP_IN_FOLDERS = $(NETWORK_UNITS:%=$(UNITDIR)/%.service.d)
DROP_IN = 50-rpswap-no-swap.conf
GENERATOR = $(GENERATORDIR)/rpswap-fstab-generator
MAN_PAGES := $(notdir $(wildcard man/*.[1-8]))
MAN_PAGES := $(filter-out %.3,$(MAN_PAGES)) # librpswap/library.mk installs those
DOCS := README.md $(wildcard docs/*.md docs/*.svg)
EXAMPLES := rpswap.conf alerts.yml
# A link to an example follows it to where install-settings puts it.
RELINK := s|(\.\./etc/|(../examples/|
UNIT_HELPER = $(DESTDIR)$(LIBEXECDIR)/rpswap/unit-helper
SLEEP_LINK = $(DESTDIR)$(UNITDIR)/sleep.target.requires/rpswap-sleep.service
SETTINGS = $(DESTDIR)$(SYSCONFDIR)/rpswap/rpswap.conf

# install_template SOURCE TARGET
install_template = sed -e 's|@BINDIR@|$(BINDIR)|g' -e 's|@SYSCONFDIR@|$(SYSCONFDIR)|g' \
    -e 's|@LIBEXECDIR@|$(LIBEXECDIR)|g' -e 's|@DOCDIR@|$(DOCDIR)|g' \
    -e 's|@UNITDIR@|$(UNITDIR)|g' -e 's|@VERSION@|$(VERSION)|g' $(1) | \
    $(INSTALL) -D -m 644 /dev/stdin "$(DESTDIR)$(2)"
man_path = $(MANDIR)/man$(subst .,,$(suffix $(1)))/$(1)
reload_units = [ -n "$(DESTDIR)" ] || [ ! -d /run/systemd/system ] || [ "$$(id -u)" != 0 ] || \
    systemctl daemon-reload

define newline


endef

.PHONY: install install-programs install-units install-manual install-settings uninstall deb

install: install-programs install-units install-manual install-settings
	@$(reload_units)
	@[ -n "$(DESTDIR)" ] || echo "Installed, and started nothing. Next: man 7 rpswap"
	@[ -n "$(DESTDIR)" ] || echo "To upgrade a client that is running: rpctl upgrade"
	@[ "$(SYSCONFDIR)" = /etc ] || echo "The programs look in /etc/rpswap: link that to" \
	    "$(SYSCONFDIR)/rpswap, or give them --config and --key"

# install(1) makes a new file, so a running daemon keeps the old one.
install-programs: all
	$(INSTALL) -D -m 755 -t "$(DESTDIR)$(BINDIR)" $(PROGRAMS)
	$(foreach name,$(PROGRAM_NAMES),\
	    $(INSTALL) -D -m 644 completion/rpswap.bash "$(DESTDIR)$(COMPLETIONDIR)/$(name)"$(newline))

install-units:
	@$(foreach unit,$(UNITS),\
	    $(call install_template,systemd/$(unit).in,$(UNITDIR)/$(unit))$(newline))
	$(INSTALL) -D -m 755 systemd/unit-helper "$(UNIT_HELPER)"
	$(INSTALL) -d "$(DESTDIR)$(UNITDIR)/sleep.target.requires"
	ln -sf ../rpswap-sleep.service "$(SLEEP_LINK)"
	@$(foreach folder,$(DROP_IN_FOLDERS),\
	    $(INSTALL) -D -m 644 systemd/no-swap.conf "$(DESTDIR)$(folder)/$(DROP_IN)"$(newline))
	@$(call install_template,systemd/fstab-generator,$(GENERATOR))
	chmod 755 "$(DESTDIR)$(GENERATOR)"

install-manual:
	@$(foreach page,$(MAN_PAGES),\
	    $(call install_template,man/$(page),$(call man_path,$(page)))$(newline))
	@$(foreach doc,$(DOCS),sed '$(RELINK)' $(doc) | \
	    $(INSTALL) -D -m 644 /dev/stdin "$(DESTDIR)$(DOCDIR)/$(doc)"$(newline))

install-settings:
	$(INSTALL) -D -m 644 -t "$(DESTDIR)$(DOCDIR)/examples" $(EXAMPLES:%=etc/%)
	@if [ -e "$(SETTINGS)" ] || [ -L "$(SETTINGS)" ]; then echo "Keeping $(SETTINGS)"; \
	else umask 022 && mkdir -p "$(DESTDIR)$(SYSCONFDIR)/rpswap" && \
	    $(INSTALL) -m 644 etc/rpswap.conf "$(SETTINGS)"; fi

# The key stays, and so do settings that differ from the example.
uninstall:
	@[ -n "$(DESTDIR)" ] || sh debian/prerm remove
	rm -f $(foreach name,$(PROGRAM_NAMES),\
	    "$(DESTDIR)$(BINDIR)/$(name)" "$(DESTDIR)$(COMPLETIONDIR)/$(name)")
	rm -f $(foreach unit,$(UNITS),"$(DESTDIR)$(UNITDIR)/$(unit)") "$(SLEEP_LINK)" "$(UNIT_HELPER)"
	rm -f "$(DESTDIR)$(GENERATOR)"
	@rm -f $(foreach folder,$(DROP_IN_FOLDERS),"$(DESTDIR)$(folder)/$(DROP_IN)")
	@rmdir $(foreach folder,$(DROP_IN_FOLDERS),"$(DESTDIR)$(folder)") 2>/dev/null || true
	@$(reload_units)
	rm -f $(foreach page,$(MAN_PAGES),"$(DESTDIR)$(call man_path,$(page))")
	rm -f $(foreach doc,$(DOCS) $(EXAMPLES:%=examples/%),"$(DESTDIR)$(DOCDIR)/$(doc)")
	@! cmp -s etc/rpswap.conf "$(SETTINGS)" || rm "$(SETTINGS)"
	@rmdir "$(DESTDIR)$(DOCDIR)/docs" "$(DESTDIR)$(DOCDIR)/examples" "$(DESTDIR)$(DOCDIR)" \
	    "$(DESTDIR)$(LIBEXECDIR)/rpswap" "$(DESTDIR)$(UNITDIR)/sleep.target.requires" \
	    "$(DESTDIR)$(SYSCONFDIR)/rpswap" 2>/dev/null || true
	@[ ! -d "$(DESTDIR)$(SYSCONFDIR)/rpswap" ] || echo "Keeping $(DESTDIR)$(SYSCONFDIR)/rpswap"

# Debian's tools write into the source folder and its parent, so they get a copy.
DEB_SOURCE = $(BUILD)/deb/rpswap-$(VERSION)
DEB_INPUTS = Makefile install.mk README.md $(FOLDERS) completion debian docs etc man scripts \
    systemd tests

deb:
	@scripts/install-packages build deb
	@rm -rf $(BUILD)/deb $(BUILD)/rpswap_*.deb && mkdir -p $(DEB_SOURCE)
	@cp -R $(wildcard $(DEB_INPUTS)) $(DEB_SOURCE)
	cd $(DEB_SOURCE) && env -u MAKEFLAGS -u MAKELEVEL -u BUILD -u DESTDIR \
	    dpkg-buildpackage --build=binary --no-sign --no-pre-clean --jobs=$(JOBS)
	@cp $(BUILD)/deb/rpswap_*.deb $(BUILD)
	@rm -f $(BUILD)/librpswap*.deb
	@cp $(BUILD)/deb/librpswap0_*.deb $(BUILD)/deb/librpswap-dev_*.deb $(BUILD)
	@echo "Built" $(BUILD)/rpswap_*.deb
	@echo "Built" $(BUILD)/librpswap*.deb
