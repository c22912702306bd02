#include "common/prometheus.h"

#include "common/os/text.h"

struct label_value prometheus_escape(const char *text)
{
    struct label_value out = {0};

    for (size_t length = 0; *text && length < sizeof(out.text) - 2; text++) {
        if (*text == '"' || *text == '\\')
            out.text[length++] = '\\';
        out.text[length++] = *text;
    }
    text_make_plain(out.text);
    return out;
}

void prometheus_introduce(FILE *out, const char *name, const char *type, const char *help)
{
    fprintf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}
