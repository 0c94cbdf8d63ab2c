#include "unit.h"

#include "proto/files/event_file.h"

#include <string.h>

/* All that a table gives, as text: its events or bins, then its notes or its error. */
static void assert_gives(const char *table, const char *columns, const char *expected)
{
    ka_error error;
    ka_buffer got = {0};
    ka_buffer_text(&got, "");
    ka_event_file *file = ka_event_file_new(fmemopen((void *)table, strlen(table), "r"), "f",
                                            &(ka_event_file_options){.columns = columns}, &error);
    ka_read_status status = file ? KA_READ_OK : KA_READ_FAILED;
    if (file && ka_event_file_about(file)->is_histogram) {
        ka_histograms found;
        status = ka_event_file_histograms(file, &found, &error) ? KA_READ_END : KA_READ_FAILED;
        for (size_t i = 0; i < found.count; i++) {
            const ka_histogram *bins = &found.items[i].histogram;
            ka_buffer_printf(&got, "%u from %.5g by %.2g:", found.items[i].channel, bins->low_ev,
                             bins->bin_width_ev);
            for (size_t bin = 0; bin < bins->bins; bin++)
                ka_buffer_printf(&got, " %g", bins->counts[bin]);
            ka_buffer_text(&got, "|");
        }
        ka_histograms_free(&found);
    }
    for (ka_file_event next;
         status == KA_READ_OK && (status = ka_event_file_next(file, &next, &error)) == KA_READ_OK;)
        ka_buffer_printf(&got, "%lld %u %g|", (long long)next.event.time_ns, next.event.channel,
                         next.event.value);
    if (status == KA_READ_FAILED)
        ka_buffer_printf(&got, "error %s", error.message);
    else
        ka_event_file_notes(file, &got);
    const char *dots = strstr(expected, "...");
    if (strncmp(got.data, expected, dots ? (size_t)(dots - expected) : SIZE_MAX) != 0)
        fail_msg("%s\ngave %s\nnot  %s", table, got.data, expected);
    ka_buffer_free(&got);
    ka_event_file_destroy(file);
}

#define TWO "1700000000500000000 3 5898.5|1700000001000000000 4 5887|"
#define BARE "0 0 5898.5|0 0 5887|"
#define BINS "0 from 5860 by 0.5: 3 0 1200|"

TEST(events_read_alike_however_they_were_saved)
{
    static const char *const tables[] = {
        "time,channel,energy\n1700000000.5,3,5898.5\n1700000001,4,5887\n",
        "sep=;\nTIME;Channel;Energy (keV);\n1700000000,5;3;5,8985;\n;;;\n1700000001;4;5,887;\n",
        "Energy [eV]\tCh\tTime/ms\n5898.5\t3\t1700000000500\n5887\t4\t1700000001000",
        "  time_ns   chan  Energy (MeV)\n 1700000000500000000 chan3\t.0058985 # good\n\n 1700000001000000000 "
        "chan4 5.887e-3\n",
        "timestamp, channel, energy_eV\n1700000000500000, 3.0, 5898.5\n1700000001000000, 4.0, 5887\n",
        "# run 12\n# time,channel,energy\n# saved today\n1.7000000005e+09 3.0e+00 "
        "5.8985e+03\n1.700000001e+09 4e0 5.887e3\n",
        ",time,channel,energy\n0,2023-11-14 22:13:20.500,3,5898.5\n1,2023-11-14T23:13:21+01:00,4,5887\n",
        "time channel energyKeV\n2023-11-14 22:13:20.5 3 5.8985\n2023-11-14 22:13:21 4 5.887\n",
        "\"time\",\"note\",\"channel\",\"energy\"\n1700000000.5,\"a, "
        "\"\"b\"\"\nc\",3,\"5,898.5\"\n1700000001,,4,\"5,887\"\n",
        "time,Channel #,energy\n\u00b5s,-,keV\n1700000000500000,3,5.8985\n1700000001000000,4,5.887\n",
        "| time | channel | energy |\n|---|---|---|\n| 1700000000.5 | 3 | 5898.5 |\n| 1700000001 | 4 | 5887 "
        "|\n",
        "t,ch,E,note\n1700000000.5,3,5898.5,bias 1 2 3 4\n1700000001,4,5887,bias 5 6 7 8\n",
        "t,ch,E\n1700000000.5,3,5898.5\nt,ch,E\n% more\n1700000001,4,5887\n",
        "time,channel,filt_value,energy_err,energy\n1700000000.5,3,1,2,5898.5\n1700000001,4,1,2,5887\n"};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        assert_gives(tables[i], NULL, TWO);
    assert_gives("1700000000.5 x 3 5.8985\n1700000001 y 4 5.887\n", "time,,channel,energy_kev", TWO);
}

TEST(a_bare_column_is_energies)
{
    static const char *const tables[] = {"5898.5\n5887",
                                         "energy\n5898,5\n5887\n",
                                         "# Energy in keV\n5.8985\n5.887\n",
                                         "keV\n5,8985\n5,887\n",
                                         ",0\n0,5898.5\n1,5887\n",
                                         "5898.5;\n5887;\n",
                                         "Photon energy (eV)\n5898.5\n5887\n"};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        assert_gives(tables[i], NULL, BARE);
    assert_gives("5898,5\n5887,0\n", "energy", BARE);
}

TEST(histograms_keep_their_bins)
{
    static const char *const tables[] = {
        "energy counts\n5860.25 3\n5860.75 0\n5861.25 1.2e3\n",
        "energy_ev,counts,model\n5860.25,3,\n5860.75,0,\n5861.25,1200,\n",
        "Counts;E (keV)\n1.200;5,86125\n0;5,86075\n3;5,86025\n",
        "bin_low,bin_high,counts\n5860,5860.5,3\n5860.5,5861,0\n5861,5861.5,1200\n"};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        assert_gives(tables[i], NULL, BINS);
    assert_gives("ch,e,counts\n2,1,5\n1,1,6\n2,3,7\n1,2,8\n", NULL,
                 "1 from 0.5 by 1: 6 8|2 from 0 by 2: 5 7|");
}

TEST(no_row_is_dropped_in_silence)
{
    assert_gives("Run,12\nTime,noon\n\ntime,channel,energy\n1700000000.5,3,5898.5\n1700000001,4,5887\n", NULL,
                 TWO "f:2: taken as a title, up to this line: \"Run,12\" ...");
    assert_gives("59oo\n5898.5\n5887\n", NULL, BARE "f:1: taken as a title...");
    assert_gives("nan\n5898.5\n#N/A\n5887\n", NULL, BARE "f:1: no energy; 2 such rows are left out\n");
    assert_gives("#DIV/0!\n5898.5\n", NULL, "error f:1: column 1: \"#DIV/0!\" is not a number");
    assert_gives("energy\n59oo\n5898.5\n", NULL, "error f:2: energy: \"59oo\" is not a number");
    assert_gives("ch,energy,note\n1,2,\"open\n1,3,x\n", NULL, "error f:2: a quote is never closed");
}

TEST(what_is_ambiguous_or_broken_is_named)
{
    static const char *const cases[][2] = {
        {"", "error f: it is empty"},
        {"time,energy\n", "error f: no rows of numbers"},
        {"1 2 3\n", "error f:1: 3 columns, and no header..."},
        {"time,voltage\n1,2\n", "error f:1: no column is named energy..."},
        {"energy,Energy\n1,2\n", "error f:1: columns 1 and 2 are both named \"Energy\""},
        {"Energy (adu)\n1\n", "error f:1: Energy (adu): the unit \"adu\" is none of eV, keV and MeV"},
        {"time (frames),energy\n1,2\n", "error f:1: the time's unit \"frames\"..."},
        {"ch\tenergy\n1\t5,898\n",
         "error f:2: energy: the comma in \"5,898\" may mark decimals or thousands..."},
        {"ch,energy\n1,5898,5\n", "error f:2: 3 columns, where the table has 2; decimal commas..."},
        {"ch,energy,x\n1,2,3\n1,5\n", "0 1 2|error f:3: 2 columns, where the table has 3"},
        {"ch,energy\n1.5,2\n", "error f:2: 1.5 is not a channel number..."},
        {"ch,energy\n4294967296,2\n", "error f:2: 4294967296 is not a channel number..."},
        {"energy_mev\n1e38\n", "error f:2: 1e38 is too large"},
        {"time,energy\n-1,2\n", "error f:2: the time -1 is outside..."},
        {"time,energy\n01/02/2024 10:00,2\n", "error f:2: the time \"01/02/2024 10:00\" is neither..."},
        {"energy\n1\n\x1b[2J\n", "0 0 1|error f:3: energy: \"?[2J\" is not a number"},
        {"energy,counts\n1,1\n2,1\n4,1\n5,1\n", "error f:4: the bins are not even: 4 eV follows 2..."},
        {"energy,counts\n1,1\n2,0.5\n", "error f:3: 0.5 is not a whole number of counts..."},
        {"5898,51\n5887,12\n5899,33\n", "error f:1: the bins are not even..."}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_gives(cases[i][0], NULL, cases[i][1]);
    assert_gives("1 2\n", "energy", "error f: it has 2 columns, and --columns names 1");
}

TEST(lines_are_counted_past_a_long_preamble_and_the_sample)
{
    ka_buffer table = {0}, expected = {0};
    for (int i = 0; i < 1000; i++)
        ka_buffer_printf(&table, "# setting %d\r\n", i);
    ka_buffer_text(&table, "# energy_kev\r\n");
    for (int i = 0; i < 500; i++) {
        ka_buffer_text(&table, "1.5\r\n\r\n");
        ka_buffer_text(&expected, "0 0 1500|");
    }
    ka_buffer_text(&table, "oops\r\n");
    ka_buffer_text(&expected, "error f:2002: ...");
    assert_gives(table.data, NULL, expected.data);
    ka_buffer_free(&table);
    ka_buffer_free(&expected);
}

TEST(prose_is_refused_without_reading_it_all)
{
    ka_buffer table = {0};
    for (int i = 0; i < 1000; i++)
        ka_buffer_text(&table, "no numbers here\n");
    assert_gives(table.data, NULL, "error f: not a table: no row of numbers in the first 200 lines");
    ka_buffer_free(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(events_read_alike_however_they_were_saved),
        cmocka_unit_test(a_bare_column_is_energies),
        cmocka_unit_test(histograms_keep_their_bins),
        cmocka_unit_test(no_row_is_dropped_in_silence),
        cmocka_unit_test(what_is_ambiguous_or_broken_is_named),
        cmocka_unit_test(lines_are_counted_past_a_long_preamble_and_the_sample),
        cmocka_unit_test(prose_is_refused_without_reading_it_all),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
