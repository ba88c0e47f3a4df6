/* A sensor: sends rough sea with one ship in it. Needs libzmq alone, on a little-endian machine.
 *
 *   cc examples/sensor.c -o sensor -lzmq -lm && ./sensor tcp://127.0.0.1:5555
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <zmq.h>

enum { ROWS = 1024, COLS = 800, STRIP_ROWS = 256 };
static uint16_t strip[STRIP_ROWS][COLS];

static void check(int result) {
    if (result < 0) {
        fprintf(stderr, "sensor: %s\n", zmq_strerror(zmq_errno()));
        exit(1);
    }
}

int main(int argc, char **argv) {
    char header[256];
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_XPUB);
    check(zmq_bind(socket, argc > 1 ? argv[1] : "tcp://127.0.0.1:5555"));
    /* A plain PUB would drop what it sends before the daemon has subscribed. */
    check(zmq_recv(socket, header, sizeof header, 0));

    for (int row = 0; row < ROWS; row += STRIP_ROWS) {
        for (int y = 0; y < STRIP_ROWS; y++)
            for (int x = 0; x < COLS; x++) {
                int on_ship = row + y >= 500 && row + y < 560 && x >= 300 && x < 311;
                strip[y][x] = (on_ship ? 1200 : 100) * sqrt(-2 * log((rand() + 1.0) / (RAND_MAX + 1.0)));
            }
        int size = snprintf(header, sizeof header,
                            "{\"v\":1,\"stream\":\"from-c\",\"row\":%d,\"rows\":%d,\"cols\":%d,\"dtype\":\"uint16\",\"last\":%s}",
                            row, STRIP_ROWS, COLS, row + STRIP_ROWS >= ROWS ? "true" : "false");
        check(zmq_send(socket, "strip", 5, ZMQ_SNDMORE));
        check(zmq_send(socket, header, size, ZMQ_SNDMORE));
        check(zmq_send(socket, strip, sizeof strip, 0));
    }
    zmq_close(socket);
    return zmq_ctx_term(context); /* waits until all is sent */
}
