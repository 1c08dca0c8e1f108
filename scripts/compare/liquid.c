/* liquid-dsp's ofdmflexframe on the common workload: uncoded QPSK, 1500-byte packets, 128 subcarriers
 * of which 112 are used (14 as pilots), a 32-sample prefix and a 16-sample taper.
 *
 *   liquid tx FILE PACKETS    writes cf32, and prints the number of samples
 *   liquid rx FILE            prints the number of intact packets
 */
#include <complex.h>
#include <liquid/liquid.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SUBCARRIERS = 128, PREFIX = 32, TAPER = 16, PACKET_BYTES = 1500, SYMBOL = SUBCARRIERS + PREFIX, BLOCK = 16384 };

static unsigned char plan[SUBCARRIERS];
static float complex block[BLOCK];

static void transmit(FILE *file, long packets) {
    ofdmflexframegenprops_s properties;
    ofdmflexframegenprops_init_default(&properties);
    properties.check = LIQUID_CRC_32;
    properties.fec0 = properties.fec1 = LIQUID_FEC_NONE;
    properties.mod_scheme = LIQUID_MODEM_QPSK;
    ofdmflexframegen generator = ofdmflexframegen_create(SUBCARRIERS, PREFIX, TAPER, plan, &properties);
    unsigned char header[8] = {0};
    uint32_t payload[PACKET_BYTES / 4], state = 1;
    long samples = 0;
    for (long packet = 0; packet < packets; packet++) {
        for (int word = 0; word < PACKET_BYTES / 4; word++) payload[word] = state = state * 1664525 + 1013904223;
        ofdmflexframegen_assemble(generator, header, (unsigned char *)payload, PACKET_BYTES);
        for (int done = 0; !done; samples += SYMBOL) {
            done = ofdmflexframegen_write(generator, block, SYMBOL);
            fwrite(block, sizeof *block, SYMBOL, file);
        }
    }
    printf("%ld\n", samples);
}

static int count(unsigned char *header, int header_ok, unsigned char *payload, unsigned length, int payload_ok,
                 framesyncstats_s statistics, void *total) {
    *(long *)total += header_ok && payload_ok;
    return 0;
}

static void receive(FILE *file) {
    long packets = 0;
    ofdmflexframesync receiver = ofdmflexframesync_create(SUBCARRIERS, PREFIX, TAPER, plan, count, &packets);
    for (size_t read; (read = fread(block, sizeof *block, BLOCK, file)) > 0;) ofdmflexframesync_execute(receiver, block, read);
    printf("%ld\n", packets);
}

int main(int argc, char **argv) {
    int sends = argc == 4 && !strcmp(argv[1], "tx");
    FILE *file = sends || argc == 3 ? fopen(argv[2], sends ? "wb" : "rb") : NULL;
    if (!file) {
        fputs("usage: liquid tx FILE PACKETS | liquid rx FILE\n", stderr);
        return 2;
    }
    memset(plan, OFDMFRAME_SCTYPE_NULL, sizeof plan);
    for (int k = -56; k < 56; k++) plan[(k + SUBCARRIERS) % SUBCARRIERS] = (k + 56) % 8 == 4 ? OFDMFRAME_SCTYPE_PILOT : OFDMFRAME_SCTYPE_DATA;
    if (sends) transmit(file, atol(argv[3]));
    else receive(file);
    return fclose(file) != 0;
}
