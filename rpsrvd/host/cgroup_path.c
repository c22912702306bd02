#include "rpsrvd/host/cgroup_path.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define DIR_FLAGS (O_PATH | O_DIRECTORY | O_CLOEXEC)

/* The fields that matter in a line of mountinfo. */
struct mount {
    char *root; /* the cgroup that appears at `point` */
    char *point, *type, *options;
};

static bool list_has(const char *list, const char *word)
{
    while (*list) {
        size_t length = strcspn(list, ",");

        if (length == strlen(word) && strncmp(list, word, length) == 0)
            return true;
        list += length + (list[length] == ',');
    }
    return false;
}

/* Reads lines of "ID:CONTROLLERS:NAME". A controller belongs to v2 unless a v1 line claims it. */
static bool read_membership(struct cgroup_path *path, int root_fd, char name[PATH_MAX], bool *v1)
{
    struct procfile_reader reader;
    char *line;

    name[0] = '\0';
    *v1 = false;
    if (procfile_start(&reader, &path->membership, root_fd, "proc/self/cgroup") < 0)
        return false;
    while (!*v1 && (line = procfile_line(&reader))) {
        const char *controllers;

        strsep(&line, ":");
        controllers = strsep(&line, ":");
        if (!line)
            continue;
        *v1 = path->controller && list_has(controllers, path->controller);
        if (*v1 || !*controllers)
            snprintf(name, PATH_MAX, "%s", line);
    }
    return name[0] == '/';
}

/* mountinfo writes blanks and backslashes as a backslash and three octal digits. */
static void unescape(char *text)
{
    const char *from = text;

    while (*from) {
        if (from[0] == '\\' && strspn(from + 1, "01234567") >= 3) {
            *text++ = (char)((from[1] - '0') << 6 | (from[2] - '0') << 3 | (from[3] - '0'));
            from += 4;
        } else {
            *text++ = *from++;
        }
    }
    *text = '\0';
}

/* "ID PARENT DEVICE ROOT POINT FLAGS [TAG...] - TYPE SOURCE OPTIONS" */
static bool parse_mount(char *line, struct mount *mount)
{
    char *tail = strstr(line, " - ");

    if (!tail)
        return false;
    *tail = '\0';
    tail += strlen(" - ");
    for (int skipped = 0; skipped < 3; skipped++)
        strsep(&line, " ");
    mount->root = strsep(&line, " ");
    mount->point = strsep(&line, " ");
    mount->type = strsep(&tail, " ");
    strsep(&tail, " ");
    mount->options = tail;
    if (!mount->root || !mount->point || mount->point[0] != '/' || !mount->options)
        return false;
    unescape(mount->root);
    unescape(mount->point);
    return true;
}

static bool mount_suits(const struct mount *mount, const struct cgroup_path *path)
{
    if (!path->v1)
        return strcmp(mount->type, "cgroup2") == 0;
    return strcmp(mount->type, "cgroup") == 0 && list_has(mount->options, path->controller);
}

/* The part of `name` below `root`, which is empty or starts with a slash; or NULL if outside. */
static const char *part_below(const char *name, const char *root)
{
    size_t length = strcmp(root, "/") == 0 ? 0 : strlen(root);
    const char *part = name + length;

    if (strncmp(name, root, length) != 0 || (*part && *part != '/'))
        return NULL;
    if (strncmp(part, "/..", 3) == 0 && (part[3] == '/' || !part[3]))
        return NULL;
    return strcmp(part, "/") == 0 ? "" : part;
}

static void close_folders(struct cgroup_path *path)
{
    while (path->depth > 0)
        close(path->dir_fds[--path->depth]);
}

/* Takes the folders from this mount, if it shows our cgroup and more ancestors than the last. */
static void try_mount(struct cgroup_path *path, int root_fd, const struct mount *mount)
{
    const char *part = part_below(path->name, mount->root);
    char folder[PATH_MAX];
    unsigned depth = 1;
    int fd;

    if (!part || snprintf(folder, sizeof(folder), ".%s%s", mount->point, part) >= PATH_MAX)
        return;
    for (; *part && depth < CGROUP_DEPTH_MAX; part++)
        depth += *part == '/';
    if (depth <= path->depth)
        return;
    fd = openat(root_fd, folder, DIR_FLAGS);
    if (fd >= 0)
        close_folders(path);
    while (fd >= 0) {
        path->dir_fds[path->depth++] = fd;
        fd = path->depth < depth ? openat(fd, "..", DIR_FLAGS) : -1;
    }
}

bool cgroup_path_follow(struct cgroup_path *path, int root_fd)
{
    struct procfile mounts = {0};
    struct procfile_reader reader;
    struct mount mount;
    char name[PATH_MAX], *line;
    bool v1;

    if (!read_membership(path, root_fd, name, &v1) ||
        (v1 == path->v1 && strcmp(name, path->name) == 0))
        return false;
    if (procfile_start(&reader, &mounts, root_fd, "proc/self/mountinfo") < 0) {
        procfile_close(&mounts);
        return false;
    }
    close_folders(path);
    path->v1 = v1;
    snprintf(path->name, sizeof(path->name), "%s", name);
    while ((line = procfile_line(&reader)))
        if (parse_mount(line, &mount) && mount_suits(&mount, path))
            try_mount(path, root_fd, &mount);
    procfile_close(&mounts);
    return true;
}

void cgroup_path_close(struct cgroup_path *path)
{
    close_folders(path);
    procfile_close(&path->membership);
}
