#include "proto/files/signature.h"

#include <string.h>

#define BYTES(text) text, sizeof(text) - 1
#define AS_HISTOGRAM "as a table with the columns energy,counts"

static const struct {
    const char *magic; /* a space stands for any number of them */
    size_t size;
    const char *advice;
} signatures[] = {
    {BYTES("\x1f\x8b\x08"), "compressed by gzip; pipe it through zcat"},
    {BYTES("\xfd\x37zX"), "compressed by xz; pipe it through xzcat"},
    {BYTES("BZh9"), "compressed by bzip2; pipe it through bzcat"},
    {BYTES("\x28\xb5\x2f\xfd"), "compressed by zstd; pipe it through zstdcat"},
    {BYTES("PK\x03\x04"),
     "a zip archive or a workbook; save a workbook as CSV, and unzip a .npz to get its .npy files"},
    {BYTES("\xd0\xcf\x11\xe0"), "a workbook; save it as CSV"},
    {BYTES("\x93NUM"),
     "a NumPy array, which only kalpha fit and kalpha replay read; write it with numpy.savetxt"},
    {BYTES("#LJH"), "LJH, whole pulse records, which only kalpha fit and kalpha replay read"},
    {BYTES("\x89HDF"), "HDF5; read the energies with h5py, and write them with numpy.save or as CSV"},
    {BYTES("SIMPLE ="), "FITS; read it with astropy.table.Table.read, and write the energy column as CSV"},
    {BYTES("PAR1"), "Parquet; convert it to CSV with pandas.read_parquet(FILE).to_csv(OUT)"},
    {BYTES("ARROW1"), "Arrow or Feather; convert it to CSV with pandas.read_feather(FILE).to_csv(OUT)"},
    {BYTES("\x80\x04\x95"), "a Python pickle; write its array with numpy.save"},
    {BYTES("\x80\x05\x95"), "a Python pickle; write its array with numpy.save"},
    {BYTES("MATLAB 5.0 MAT"), "a MATLAB file; write it as CSV with writematrix"},
    {BYTES("MATLAB 7.3 MAT"), "a MATLAB file; write it as CSV with writematrix"},
    {BYTES("<<PMCA SPECTRUM>>"),
     "an Amptek spectrum; write the counts under <<DATA>>, each with its channel's energy, " AS_HISTOGRAM},
    {BYTES("$SPEC_ID:"), "an ORTEC .Spe spectrum; write the counts under $DATA:, each with its energy by "
                         "$MCA_CAL:, " AS_HISTOGRAM},
    {BYTES("\xff\xff"), "an ORTEC .Chn spectrum; export it as text, and write it " AS_HISTOGRAM},
    {BYTES("\x01\x00\x01\x00"), "an ORTEC .Spc spectrum; export it as text, and write it " AS_HISTOGRAM},
    {BYTES("#DATATYPE : Y"), "an EMSA spectrum of counts alone; export it with DATATYPE XY in eV, or write "
                             "the counts under #SPECTRUM, each with its energy, " AS_HISTOGRAM}};

static bool matches(const char *magic, size_t magic_size, const char *at, const char *end)
{
    for (size_t i = 0; i < magic_size; i++) {
        while (magic[i] == ' ' && at < end && *at == ' ')
            at++;
        if (magic[i] != ' ' && (at == end || *at++ != magic[i]))
            return false;
    }
    return true;
}

const char *ka_signature_advice(const char *start, size_t size)
{
    for (size_t i = 0; i < sizeof signatures / sizeof *signatures; i++) {
        if (matches(signatures[i].magic, signatures[i].size, start, start + size))
            return signatures[i].advice;
    }
    return NULL;
}

/* glibc and musl take back 8 bytes. */
bool ka_stream_begins_with(FILE *stream, const char *magic)
{
    size_t count = 0;
    int byte = EOF;
    while (magic[count] && (byte = getc(stream)) == (unsigned char)magic[count])
        count++;
    bool whole = !magic[count];
    if (!whole && byte != EOF)
        ungetc(byte, stream);
    while (count--)
        ungetc((unsigned char)magic[count], stream);
    return whole;
}
