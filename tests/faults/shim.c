/* Preloaded into the broker, this stands between it and the disk. disk.py is its other half.
 *
 * Before each change to the database's folder it logs how to undo that, and it logs each sync in
 * place of making it. Once the process is dead, the log tells what a power cut could have taken.
 * Files are known by inode, and kept by a hard link in $SHIM_FOLDER. */
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#define REAL(name)                                                                                 \
    __extension__({                                                                                \
        static __typeof__(name) *_Atomic found;                                                    \
        if (found == NULL) {                                                                       \
            found = (__typeof__(name) *)dlsym(RTLD_NEXT, #name);                                   \
        }                                                                                          \
        __typeof__(name) *real = found;                                                            \
        real;                                                                                      \
    })

enum { FILES_MAX = 4096, SYNC_US = 200 };

enum kind { WRITE, SYNC, CREATE, UNLINK, RENAME };

struct entry {
    uint64_t kind, inode;
    uint64_t place;  /* WRITE: the offset. SYNC: how much of the log it covers. Else: the folder. */
    uint64_t before; /* WRITE: the file's size. RENAME: the inode that was replaced. */
    uint64_t size;   /* Of what follows: the bytes that were there, or the paths. */
};

/* Shared with the test, which changes it while the broker runs. Zero turns each off. */
struct controls {
    int64_t calls_to_live, clock_ahead_s, wall_ahead_s, sync_errno, write_errno, capacity_bytes;
    int64_t calls_until_full; /* Then `write_errno` becomes ENOSPC. */
};

static volatile struct controls *controls;
static const char *shim_folder, *watched_prefix;
static int log_file = -1;
static bool watched[FILES_MAX];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static int open_own(const char *name, int flags)
{
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s/%s", shim_folder, name);
    return REAL(open)(path, flags | O_CLOEXEC);
}

__attribute__((constructor)) static void set_up(void)
{
    shim_folder = getenv("SHIM_FOLDER");
    const int file = open_own("controls", O_RDWR);
    controls = mmap(NULL, sizeof *controls, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    log_file = open_own("log", O_WRONLY | O_APPEND);
    watched_prefix = getenv("SHIM_DATA");
}

/* The data folder itself, and all that is under its "db" or "db.new" but RocksDB's diary. */
static bool is_watched_path(const char *path)
{
    if (watched_prefix == NULL || strncmp(path, watched_prefix, strlen(watched_prefix)) != 0) {
        return false;
    }
    const char *rest = path + strlen(watched_prefix);
    return *rest == '\0' || (strncmp(rest, "/db", 3) == 0 && strstr(rest, "/LOG") == NULL);
}

static bool is_watched(int file)
{
    return file >= 0 && file < FILES_MAX && watched[file];
}

static void forget(int file)
{
    if (is_watched(file)) {
        watched[file] = false;
    }
}

static void enter(void)
{
    pthread_mutex_lock(&lock);
    if (controls->calls_to_live > 0 && --controls->calls_to_live == 0) {
        kill(getpid(), SIGKILL);
    }
    if (controls->calls_until_full > 0 && --controls->calls_until_full == 0) {
        controls->write_errno = ENOSPC;
    }
}

static long leave(long result)
{
    pthread_mutex_unlock(&lock);
    return result;
}

static void record(struct entry entry, const void *data)
{
    const struct iovec pieces[] = {{&entry, sizeof entry}, {(void *)data, entry.size}};
    if (writev(log_file, pieces, 2) != (ssize_t)(sizeof entry + entry.size)) {
        abort();
    }
}

/* Links the file into the shim's folder, and returns its inode, or 0 if there is no such file. */
static uint64_t keep(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0) {
        return 0;
    }
    char kept[PATH_MAX];
    (void)snprintf(kept, sizeof kept, "%s/%lu", shim_folder, status.st_ino);
    (void)!REAL(link)(path, kept);
    return status.st_ino;
}

static void record_naming(enum kind kind, uint64_t inode, const char *path, const char *new_path)
{
    char text[2 * PATH_MAX];
    struct stat folder = {0};
    (void)snprintf(text, sizeof text, "%.*s", (int)(strrchr(path, '/') - path), path);
    stat(text, &folder);
    const int size = snprintf(text, sizeof text, "%s\n%s", path, new_path);
    record((struct entry){kind, inode, folder.st_ino, keep(new_path), (uint64_t)size}, text);
}

/* Returns false if the write is to fail. */
static bool record_write(int file, uint64_t offset, uint64_t size)
{
    if (controls->write_errno != 0) {
        errno = (int)controls->write_errno;
        return false;
    }
    struct stat status;
    fstat(file, &status);
    const uint64_t file_size = (uint64_t)status.st_size;
    const uint64_t left = offset < file_size ? file_size - offset : 0;
    size = size < left ? size : left;
    void *old = malloc(size + 1);
    if (pread(file, old, size, (off_t)offset) != (ssize_t)size) {
        abort();
    }
    record((struct entry){WRITE, status.st_ino, offset, file_size, size}, old);
    free(old);
    return true;
}

#pragma GCC visibility push(default)

int open(const char *path, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    const mode_t mode = va_arg(arguments, mode_t);
    va_end(arguments);
    if (!is_watched_path(path)) {
        return REAL(open)(path, flags, mode);
    }
    enter();
    const bool is_new = access(path, F_OK) != 0;
    /* What a write covers up has to be read first. */
    const int file = REAL(open)(path, flags & O_WRONLY ? flags ^ O_WRONLY ^ O_RDWR : flags, mode);
    if (file >= 0 && file < FILES_MAX) {
        watched[file] = true;
        const uint64_t inode = flags & O_ACCMODE ? keep(path) : 0;
        if (is_new) {
            record_naming(CREATE, inode, path, "");
        }
    }
    return (int)leave(file);
}

int close(int file)
{
    forget(file);
    return REAL(close)(file);
}

int fclose(FILE *stream)
{
    forget(fileno(stream));
    return REAL(fclose)(stream);
}

ssize_t pwritev(int file, const struct iovec *pieces, int count, off_t offset)
{
    if (!is_watched(file)) {
        return REAL(pwritev)(file, pieces, count, offset);
    }
    uint64_t size = 0;
    for (int at = 0; at < count; at++) {
        size += pieces[at].iov_len;
    }
    enter();
    return leave(record_write(file, offset, size) ? REAL(pwritev)(file, pieces, count, offset)
                                                  : -1);
}

ssize_t pwrite(int file, const void *data, size_t size, off_t offset)
{
    return pwritev(file, &(struct iovec){(void *)data, size}, 1, offset);
}

ssize_t write(int file, const void *data, size_t size)
{
    if (!is_watched(file)) {
        return REAL(write)(file, data, size);
    }
    enter();
    return leave(record_write(file, lseek(file, 0, SEEK_CUR), size) ? REAL(write)(file, data, size)
                                                                    : -1);
}

int ftruncate(int file, off_t size)
{
    if (!is_watched(file)) {
        return REAL(ftruncate)(file, size);
    }
    enter();
    return (int)leave(record_write(file, 0, 0) ? REAL(ftruncate)(file, size) : -1);
}

/* It covers what came before it began, and takes a while, as a real one does. */
int fsync(int file)
{
    if (!is_watched(file)) {
        return REAL(fsync)(file);
    }
    struct stat status;
    fstat(file, &status);
    enter();
    const long covered = leave(lseek(log_file, 0, SEEK_END));
    usleep(SYNC_US);
    enter();
    if (controls->sync_errno != 0) {
        errno = (int)controls->sync_errno;
        controls->sync_errno = 0; /* Linux too reports a failure once, and then says all is well. */
        return (int)leave(-1);
    }
    record((struct entry){.kind = SYNC, .inode = status.st_ino, .place = covered}, NULL);
    return (int)leave(0);
}

int fdatasync(int file)
{
    return fsync(file);
}

int unlink(const char *path)
{
    if (!is_watched_path(path)) {
        return REAL(unlink)(path);
    }
    enter();
    record_naming(UNLINK, keep(path), path, "");
    return (int)leave(REAL(unlink)(path));
}

int link(const char *path, const char *new_path)
{
    if (!is_watched_path(new_path)) {
        return REAL(link)(path, new_path);
    }
    enter();
    record_naming(CREATE, keep(path), new_path, "");
    return (int)leave(REAL(link)(path, new_path));
}

int rename(const char *path, const char *new_path)
{
    if (!is_watched_path(path)) {
        return REAL(rename)(path, new_path);
    }
    enter();
    record_naming(RENAME, keep(path), path, new_path);
    return (int)leave(REAL(rename)(path, new_path));
}

/* Shows a disk of `capacity_bytes` that holds nothing but this folder. */
int statvfs(const char *path, struct statvfs *disk)
{
    const int result = REAL(statvfs)(path, disk);
    int64_t room = controls->capacity_bytes;
    DIR *folder = room != 0 && result == 0 && is_watched_path(path) ? opendir(path) : NULL;
    if (folder != NULL) {
        struct stat status;
        for (const struct dirent *entry; (entry = readdir(folder)) != NULL;) {
            room -= fstatat(dirfd(folder), entry->d_name, &status, 0) ? 0 : status.st_blocks * 512;
        }
        closedir(folder);
        disk->f_bavail = room > 0 ? (uint64_t)room / disk->f_frsize : 0;
    }
    return result;
}

/* Moving the monotonic clock ahead brings on repacking, retiring and sweeping in a short run. */
static time_t seconds_ahead(clockid_t clock)
{
    const bool monotonic =
        clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE || clock == CLOCK_BOOTTIME;
    if (controls == NULL) {
        return 0;
    }
    return monotonic ? controls->clock_ahead_s : controls->wall_ahead_s * (clock == CLOCK_REALTIME);
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
    const int result = REAL(clock_gettime)(clock, time);
    time->tv_sec += seconds_ahead(clock);
    return result;
}

int pthread_cond_clockwait(pthread_cond_t *condition, pthread_mutex_t *mutex, clockid_t clock,
                           const struct timespec *deadline)
{
    const struct timespec moved = {deadline->tv_sec - seconds_ahead(clock), deadline->tv_nsec};
    return REAL(pthread_cond_clockwait)(condition, mutex, clock, &moved);
}

/* The program calls these names, and RocksDB those above. */
#define ALIAS_64(name) __typeof__(name##64) name##64 __attribute__((alias(#name)))
ALIAS_64(open);
ALIAS_64(pwritev);
ALIAS_64(pwrite);
ALIAS_64(ftruncate);

int statvfs64(const char *path, struct statvfs64 *disk)
{
    return statvfs(path, (struct statvfs *)disk);
}

#pragma GCC visibility pop
