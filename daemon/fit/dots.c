#include "dots.h"

#include "kernel/kernel.h"

const ka_dot_kernel *ka_dots(void)
{
    return ka_kernel_at(0)->dots;
}
