/*
 * Writing out. Dirty victims gather in the eviction area and leave in batches, whose pages become
 * a group. An entry stays until the layer below has acknowledged it, and a failure is tried again.
 *
 * A flush closes an epoch, and waits until no entry of that epoch is unclean. Later writes belong
 * to the next one, so they cannot hold it up.
 */
#pragma once

#include "cache/state.h"

uint64_t writeback_run(struct cache *cache);
