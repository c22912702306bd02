#include "rpctl/fields.h"

#include <string.h>

json_t *field_get(const json_t *report, const char *path)
{
    size_t length = strcspn(path, ".");
    json_t *value = json_object_getn(report, path, length);

    return path[length] ? json_object_get(value, path + length + 1) : value;
}

void field_remove(json_t *report, const char *path)
{
    size_t length = strcspn(path, ".");

    if (path[length])
        json_object_del(json_object_getn(report, path, length), path + length + 1);
    else
        json_object_del(report, path);
}

const char *field_text(const json_t *report, const char *path)
{
    const char *text = json_string_value(field_get(report, path));

    return text ? text : "";
}

const char *field_endpoint(const json_t *report)
{
    if (field_get(report, "address"))
        return field_text(report, "address");
    return field_text(report, field_get(report, "device") ? "device" : "socket");
}
