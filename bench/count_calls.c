/* Preloaded into a broker, counts the allocations and mutex locks of its shard threads. The two
 * counts are 64-bit numbers in the file $COUNT_CALLS_FILE, which can be read while it runs. */
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#define EXPORTED __attribute__((visibility("default")))

enum { ALLOCATIONS, LOCKS, COUNTS };

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *memory, size_t size);

static atomic_ullong *counts;

__attribute__((constructor)) static void map_counts(void)
{
    const char *path = getenv("COUNT_CALLS_FILE");
    const int file = path != NULL ? open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600) : -1;
    if (file < 0 || ftruncate(file, COUNTS * sizeof *counts) != 0) {
        abort();
    }
    counts = mmap(NULL, COUNTS * sizeof *counts, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
}

/* A thread may be named after it starts, so any other is asked again each time. */
static void count(int kind)
{
    static __thread __attribute__((tls_model("initial-exec"))) char name[16];
    const size_t size = strlen("nixie-shard");
    if (strncmp(name, "nixie-shard", size) != 0) {
        prctl(PR_GET_NAME, name);
    }
    if (strncmp(name, "nixie-shard", size) == 0) {
        counts[kind]++;
    }
}

EXPORTED void *malloc(size_t size)
{
    count(ALLOCATIONS);
    return __libc_malloc(size);
}

EXPORTED void *calloc(size_t nmemb, size_t size)
{
    count(ALLOCATIONS);
    return __libc_calloc(nmemb, size);
}

EXPORTED void *realloc(void *ptr, size_t size)
{
    count(ALLOCATIONS);
    return __libc_realloc(ptr, size);
}

EXPORTED int pthread_mutex_lock(pthread_mutex_t *mutex)
{
    static int (*_Atomic next)(pthread_mutex_t *);
    if (next == NULL) {
        next = (int (*)(pthread_mutex_t *))dlsym(RTLD_NEXT, "pthread_mutex_lock");
    }
    count(LOCKS);
    return next(mutex);
}
