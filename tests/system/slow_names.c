/* Preloaded into kalphad in place of a name server. NAME.test has the address that is in the file of that
 * name in $KALPHA_TEST_NAMES. The answer waits while the file is empty, and is "no such name" while there is
 * no file. */
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **found)
{
    __typeof__(getaddrinfo) *real = (__typeof__(getaddrinfo) *)dlsym(RTLD_NEXT, "getaddrinfo");
    if (!name || !strstr(name, ".test"))
        return real(name, service, hints, found);
    char path[4096], address[64];
    snprintf(path, sizeof path, "%s/%s", getenv("KALPHA_TEST_NAMES"), name);
    for (FILE *file; (file = fopen(path, "re")); usleep(20000)) {
        int read = fscanf(file, "%63s", address);
        fclose(file);
        if (read == 1)
            return real(address, service, hints, found);
    }
    return EAI_NONAME;
}
