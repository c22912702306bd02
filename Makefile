VERSION := 0.1.0
BUILD ?= build
CFLAGS ?= -O2 -g
PACKAGES := libevent_core libevent_openssl openssl liblz4 libsystemd libmnl inih jansson
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes -Wvla
ALL_CFLAGS := -std=gnu11 -D_GNU_SOURCE -DRPSWAP_VERSION='"$(VERSION)"' -I. -pthread $(WARNINGS) $(CFLAGS)

$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(ALL_CFLAGS) -MMD -c -o $@ $<
