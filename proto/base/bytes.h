/* Little-endian fields at any alignment. */
#ifndef KA_BYTES_H
#define KA_BYTES_H

#include <stdint.h>
#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the codecs need a little-endian processor");

/* Defines ka_get_NAME(bytes, offset) and ka_put_NAME(bytes, offset, value). */
#define KA_FIELD(name, type)                                                 \
    static inline type ka_get_##name(const void *bytes, size_t offset)       \
    {                                                                        \
        type value;                                                          \
        memcpy(&value, (const char *)bytes + offset, sizeof value);          \
        return value;                                                        \
    }                                                                        \
    static inline void ka_put_##name(void *bytes, size_t offset, type value) \
    {                                                                        \
        memcpy((char *)bytes + offset, &value, sizeof value);                \
    }

KA_FIELD(u16, uint16_t)
KA_FIELD(u32, uint32_t)
KA_FIELD(u64, uint64_t)
KA_FIELD(i64, int64_t)
KA_FIELD(f32, float)
KA_FIELD(f64, double)

#endif
