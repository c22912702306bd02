# The programs of the last release, built from the git history for tests/system/compat-*.sh.
# Included by tests.mk.

RELEASED_COMMIT := 8cfeb2ac788cdb9c496254953e77659c483d4441
RELEASED := $(BUILD)/released
RELEASED_STAMP := $(RELEASED)/$(RELEASED_COMMIT)
# The checkout may belong to another user than the one who runs the tests.
CHECKOUT_GIT := git -c safe.directory='$(CURDIR)'

.PHONY: released

released: $(RELEASED_STAMP)

# Their --version names the commit, so that a test can tell them from today's programs.
$(RELEASED_STAMP):
	@$(CHECKOUT_GIT) cat-file -e $(RELEASED_COMMIT) 2>/dev/null || { \
	    echo "The compatibility tests build commit $(RELEASED_COMMIT), which is not in this" \
	        "folder's git history. In a shallow clone, run: git fetch --unshallow" >&2; exit 1; }
	@rm -rf $(RELEASED) && mkdir -p $(RELEASED)/source
	@$(CHECKOUT_GIT) archive --output $(RELEASED)/source.tar $(RELEASED_COMMIT)
	@tar --extract --touch --file $(RELEASED)/source.tar --directory $(RELEASED)/source
	@$(MAKE) -C $(RELEASED)/source BUILD=build VARIANT_FLAGS= VERSION=commit-$(RELEASED_COMMIT) all
	@mv $(RELEASED)/source/build/bin $(RELEASED)/source/etc $(RELEASED)
	@rm -rf $(RELEASED)/source $(RELEASED)/source.tar
	@touch $@
