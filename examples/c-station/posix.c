/* Runs the station on a desktop, with standard input for its track. This is the only file that
 * calls the operating system, and the one that firmware replaces. */

#define _POSIX_C_SOURCE 200809L

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "station.h"

#define USAGE "usage: station [--speed N] tcp|udp [HOST:]PORT, or station [--speed N] serial DEVICE"

/* Holds the answers to 100,000 status requests from a centre that sends all before reading any. */
#define QUEUE_BYTES (4 * 1024 * 1024)

#define REOPEN_MS 1000

struct host {
    struct station station;
    enum { TCP, UDP, SERIAL } kind;
    int listener; /* on TCP, or -1 */
    int fd;       /* that telegrams pass over, or -1 */

    /* UDP: where the centre is */
    struct sockaddr_storage peer;
    socklen_t peer_length;

    /* Serial */
    const char *device;
    int lost_fd; /* kept open, so that the name cannot pass to someone else's terminal; or -1 */
    uint32_t opened_at;

    /* TCP and serial: a ring of the bytes that are yet to be written */
    uint8_t queue[QUEUE_BYTES];
    size_t queue_start;
    size_t queue_length;

    /* Standard input */
    int input; /* -1 once it has ended */
    char line[128];
    size_t line_length; /* which goes on counting when the line does not fit */
};

static void complain(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    fputs("station: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
}

#define FAIL(...) (complain(__VA_ARGS__), exit(2))

static uint32_t real_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

static bool is_only_not_ready(void)
{
    return errno == EAGAIN || errno == EWOULDBLOCK || errno == EINTR;
}

/* ---- Opening the carrier ---- */

static void set_option(int fd, int level, int option)
{
    int on = 1;

    setsockopt(fd, level, option, &on, sizeof on);
}

static void never_block(int fd)
{
    fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
}

static bool is_port(const char *text)
{
    char *end;
    long port = strtol(text, &end, 10);

    return isdigit((unsigned char)text[0]) && *end == '\0' && port >= 1 && port <= 65535;
}

/* Takes PORT, HOST:PORT or [IPV6]:PORT, and cuts it up in place. */
static int open_socket(char *where, int type)
{
    const char *name = "127.0.0.1";
    const char *port = where;
    char *colon = strrchr(where, ':');

    if (colon != NULL) {
        bool has_brackets = where[0] == '[' && colon[-1] == ']';
        name = has_brackets ? where + 1 : where;
        port = colon + 1;
        colon[has_brackets ? -1 : 0] = '\0';
    }
    if (!is_port(port))
        FAIL("the port must be from 1 to 65535, not '%s'", port);

    struct addrinfo hints = {.ai_socktype = type, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found;
    int error = getaddrinfo(name, port, &hints, &found);
    if (error != 0)
        FAIL("cannot find the host '%s': %s", name, gai_strerror(error));

    int fd = socket(found->ai_family, type, 0);
    if (fd >= 0 && type == SOCK_STREAM) /* on UDP it would let two stations share a port */
        set_option(fd, SOL_SOCKET, SO_REUSEADDR);
    if (fd < 0 || bind(fd, found->ai_addr, found->ai_addrlen) != 0 ||
        (type == SOCK_STREAM && listen(fd, SOMAXCONN) != 0))
        FAIL("cannot listen on %s port %s: %s", name, port, strerror(errno));

    freeaddrinfo(found);
    never_block(fd);
    return fd;
}

/* Raw, with 8 data bits, no parity and one stop bit, at the bit rate that the device has. */
static int open_serial(const char *device)
{
    struct termios mode;
    int fd = open(device, O_RDWR | O_NOCTTY | O_NONBLOCK);

    if (fd < 0)
        return -1;
    if (tcgetattr(fd, &mode) == 0) {
        mode.c_iflag = 0;
        mode.c_oflag = 0;
        mode.c_lflag = 0;
        mode.c_cflag &= ~(tcflag_t)(CSIZE | PARENB | CSTOPB);
        mode.c_cflag |= CS8 | CREAD | CLOCAL;
        mode.c_cc[VMIN] = 1;
        mode.c_cc[VTIME] = 0;
        if (tcsetattr(fd, TCSANOW, &mode) == 0)
            return fd;
    }

    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

static void open_carrier(struct host *host, const char *kind, char *where)
{
    host->listener = host->fd = host->lost_fd = -1;

    if (strcmp(kind, "tcp") == 0) {
        host->kind = TCP;
        host->listener = open_socket(where, SOCK_STREAM);
    } else if (strcmp(kind, "udp") == 0) {
        host->kind = UDP;
        host->fd = open_socket(where, SOCK_DGRAM);
    } else if (strcmp(kind, "serial") == 0) {
        host->kind = SERIAL;
        host->device = where;
        host->fd = open_serial(where);
        if (host->fd < 0)
            FAIL("cannot open '%s' as a serial device: %s", where, strerror(errno));
    } else {
        FAIL("the carrier must be tcp, udp or serial, not '%s'", kind);
    }
}

/* ---- TCP and serial ---- */

static void lose_stream(struct host *host)
{
    if (host->kind == SERIAL) {
        complain("'%s' has gone; waiting for it to come back", host->device);
        host->lost_fd = host->fd;
    } else {
        close(host->fd);
    }
    host->fd = -1;
    host->queue_length = 0;
}

static void reopen_serial(struct host *host, uint32_t now)
{
    if (now - host->opened_at < REOPEN_MS)
        return;
    host->opened_at = now;
    host->fd = open_serial(host->device);
    if (host->fd >= 0) {
        close(host->lost_fd);
        host->lost_fd = -1;
    }
}

static void accept_connection(struct host *host)
{
    int fd = accept(host->listener, NULL, NULL);

    if (fd < 0)
        return;
    if (host->fd >= 0) /* T-16 */
        lose_stream(host);
    never_block(fd);
    set_option(fd, IPPROTO_TCP, TCP_NODELAY);
    host->fd = fd;
    station_connected(&host->station);
}

static void read_stream(struct host *host)
{
    uint8_t bytes[4096];
    ssize_t length = read(host->fd, bytes, sizeof bytes);

    if (length > 0)
        station_receive(&host->station, bytes, (size_t)length);
    else if (length == 0 || !is_only_not_ready())
        lose_stream(host);
}

static void queue_frame(void *context, const uint8_t *bytes, size_t length)
{
    struct host *host = context;

    if (host->fd < 0 || length > QUEUE_BYTES - host->queue_length)
        return;
    for (size_t i = 0; i < length; i++)
        host->queue[(host->queue_start + host->queue_length++) % QUEUE_BYTES] = bytes[i];
}

static void write_queue(struct host *host)
{
    size_t to_end = QUEUE_BYTES - host->queue_start;
    size_t length = host->queue_length < to_end ? host->queue_length : to_end;
    ssize_t written = write(host->fd, host->queue + host->queue_start, length);

    if (written >= 0) {
        host->queue_start = (host->queue_start + (size_t)written) % QUEUE_BYTES;
        host->queue_length -= (size_t)written;
    } else if (!is_only_not_ready()) {
        lose_stream(host);
    }
}

/* ---- UDP ---- */

static void read_datagram(struct host *host)
{
    uint8_t bytes[65536];
    struct sockaddr_storage from;
    socklen_t from_length = sizeof from;
    ssize_t length =
        recvfrom(host->fd, bytes, sizeof bytes, 0, (struct sockaddr *)&from, &from_length);

    if (length < 0)
        return;
    if (telegram_has_right_crc(bytes, (size_t)length)) {
        host->peer = from;
        host->peer_length = from_length;
    }
    station_receive(&host->station, bytes, (size_t)length);
}

static void send_datagram(void *context, const uint8_t *bytes, size_t length)
{
    struct host *host = context;

    sendto(host->fd, bytes, length, 0, (struct sockaddr *)&host->peer, host->peer_length);
}

/* ---- Working the track by hand ---- */

static void detect(struct station *station, const char *name, bool is_occupied)
{
    const struct area *area = station->area;

    for (uint16_t element = 0; element < area->element_count; element++) {
        if (area_has(area, element, ELEMENT_SECTION) &&
            strcmp(area->elements[element].name, name) == 0) {
            station_detect(station, element, is_occupied);
            return;
        }
    }
    complain("there is no section '%s'", name);
}

static void offer_train(struct station *station, const char *number)
{
    switch (station_offer_train(station, station->entries[0].signal, number)) {
    case OFFER_MADE:
        break;
    case OFFER_NO_SUCH_ENTRY:
        complain("the area has no entry");
        break;
    case OFFER_BAD_NUMBER:
        complain("a train number is 1 to %d bytes of UTF-8", MAX_TRAIN_NUMBER_BYTES);
        break;
    case OFFER_ENTRY_TAKEN:
        complain("train %s is still waiting to come in", station->entries[0].number);
        break;
    }
}

/* A word, and then the rest of the line, since a train number may have spaces in it. */
static void obey(struct station *station, char *line)
{
    char *word = line + strspn(line, " \t");
    char *word_end = word + strcspn(word, " \t");
    char *rest = word_end + strspn(word_end, " \t");

    *word_end = '\0';
    if (strcmp(word, "occupy") == 0)
        detect(station, rest, true);
    else if (strcmp(word, "clear") == 0)
        detect(station, rest, false);
    else if (strcmp(word, "train") == 0)
        offer_train(station, rest);
    else if (*word != '\0')
        complain("'%s' is not one of: occupy NAME, clear NAME, train NUMBER", word);
}

static void end_line(struct host *host)
{
    size_t length = host->line_length;

    host->line_length = 0;
    if (length >= sizeof host->line) {
        complain("that line is too long");
        return;
    }
    while (length > 0 && isspace((unsigned char)host->line[length - 1]))
        length--;
    host->line[length] = '\0';
    obey(&host->station, host->line);
}

static void read_input(struct host *host)
{
    char text[256];
    ssize_t length = read(host->input, text, sizeof text);

    for (ssize_t i = 0; i < length; i++) {
        if (text[i] == '\n')
            end_line(host);
        else if (host->line_length++ < sizeof host->line)
            host->line[host->line_length - 1] = text[i];
    }
    if (length == 0 || (length < 0 && !is_only_not_ready())) {
        end_line(host);
        host->input = -1;
    }
}

/* ---- The main loop ---- */

static void run(struct host *host, int tick_ms)
{
    enum { CARRIER, LISTENER, INPUT, WATCHED };
    uint32_t then = real_ms();

    for (;;) {
        struct pollfd watched[WATCHED] = {
            [CARRIER] = {host->fd, host->queue_length > 0 ? POLLIN | POLLOUT : POLLIN, 0},
            [LISTENER] = {host->listener, POLLIN, 0},
            [INPUT] = {host->input, POLLIN, 0},
        };
        if (poll(watched, WATCHED, tick_ms) < 0 && !is_only_not_ready())
            FAIL("cannot poll: %s", strerror(errno));

        uint32_t now = real_ms();
        station_advance(&host->station, now - then);
        then = now;

        if (watched[CARRIER].revents & ~POLLOUT) {
            if (host->kind == UDP)
                read_datagram(host);
            else
                read_stream(host);
        }
        if (watched[LISTENER].revents)
            accept_connection(host);
        if (watched[INPUT].revents)
            read_input(host);
        if (host->queue_length > 0)
            write_queue(host);
        if (host->lost_fd >= 0)
            reopen_serial(host, now);
    }
}

static double parse_speed(const char *text)
{
    char *end;
    double speed = strtod(text, &end);

    if (*end != '\0' || !(speed >= 0.01 && speed <= 10000))
        FAIL("the speed must be a number from 0.01 to 10000, not '%s'", text);
    return speed;
}

int main(int argc, char **argv)
{
    static struct host host;
    double speed = 1;

    if (argc == 2 && strcmp(argv[1], "--help") == 0) {
        puts(USAGE);
        return 0;
    }
    if (argc >= 3 && strcmp(argv[1], "--speed") == 0) {
        speed = parse_speed(argv[2]);
        argc -= 2;
        argv += 2;
    }
    if (argc != 3)
        FAIL(USAGE);

    signal(SIGPIPE, SIG_IGN); /* a centre that has gone is an error from write() */
    signal(SIGTTIN, SIG_IGN); /* in the background, the terminal is an input that has ended */
    host.input = fcntl(STDIN_FILENO, F_GETFD) < 0 ? -1 : STDIN_FILENO;
    open_carrier(&host, argv[1], argv[2]);

    struct carrier carrier = {
        .is_stream = host.kind != UDP,
        .send = host.kind != UDP ? queue_frame : send_datagram,
        .context = &host,
    };
    if (!station_init(&host.station, &area_a, &carrier, (uint32_t)(speed * REAL_TIME)))
        FAIL("the area is too big for the sizes in config.h");

    run(&host, 1 + (int)(100 / speed)); /* a tenth of a second of railway time */
}
