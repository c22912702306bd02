/*
 * Whether real swap may go to a file or device. A write there must finish when the host has no
 * memory to spare, so the file system and each block device beneath it have to be fit for that.
 */
#pragma once

#include "common/os/problem.h"

/* Returns 0, or a negative errno with a problem that lacks only the path. */
int safety_check(int fd, struct problem *problem);
