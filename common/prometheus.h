/* Pieces of Prometheus's text format. */
#pragma once

#include <stdio.h>

struct label_value {
    char text[256];
};

/* As it goes between the quotes of a label: printable ASCII, and cut short if it is long. */
struct label_value prometheus_escape(const char *text);

/* The two lines that come before a metric's samples. */
void prometheus_introduce(FILE *out, const char *name, const char *type, const char *help);
