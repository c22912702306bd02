/*
 * Sealing: a page is compressed, padded to whole units, and encrypted with its number and version
 * as the nonce. So a page that was altered, moved or rolled back fails to open.
 */
#pragma once

#include "proto/aead.h"

bool page_is_zero(const uint8_t data[PAGE_BYTES]);

/* Returns the sealed length in units. The caller never seals one version of a page twice. */
uint8_t page_seal(struct aead *key, uint32_t page, uint64_t version, const uint8_t data[PAGE_BYTES],
                  uint8_t sealed[SEALED_MAX_BYTES]);

/* Returns 0, or -EBADMSG with garbage in `data`. */
int page_open(struct aead *key, uint32_t page, uint64_t version, const uint8_t *sealed,
              unsigned units, uint8_t data[PAGE_BYTES]);
