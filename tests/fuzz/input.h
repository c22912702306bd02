/* What every fuzz target shares. An input that runs out reads as zeros, so any input is valid. */
#pragma once

#include "base/cursor.h"
#include "proto/control.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define fuzz_check(condition) ((condition) ? (void)0 : fuzz_fail(#condition, __FILE__, __LINE__))
_Noreturn void fuzz_fail(const char *condition, const char *file, int line);

/* Takes `size` bytes, or all that are left. */
struct reader input_take(struct reader *input, size_t size);

/* Takes a type and a few fields, and lays them over `message`. The other fields stay valid. */
void input_alter_message(struct reader *input, struct message *message);

/* From a microsecond to over an hour. */
uint64_t input_delay_ns(struct reader *input);
