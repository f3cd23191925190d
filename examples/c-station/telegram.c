#include "telegram.h"

#define VERSION 1

/* Where the header's fields are. */
enum { AT_VERSION = 0, AT_KIND = 1, AT_ADDRESS = 2, AT_SEQUENCE = 4, AT_STAMP = 6, AT_LENGTH = 10 };

/* ---- Numbers and text ---- */

static uint16_t get16(const uint8_t *at)
{
    return (uint16_t)((unsigned)at[0] << 8 | at[1]);
}

static uint32_t get32(const uint8_t *at)
{
    return (uint32_t)get16(at) << 16 | get16(at + 2);
}

static void set16(uint8_t *at, uint16_t value)
{
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

static void set32(uint8_t *at, uint32_t value)
{
    set16(at, (uint16_t)(value >> 16));
    set16(at + 2, (uint16_t)value);
}

/* Bit by bit: telegrams are short, and a table would take a kilobyte. */
static uint32_t crc32(const uint8_t *bytes, size_t length)
{
    uint32_t crc = UINT32_C(0xFFFFFFFF);

    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ ((crc & 1) ? UINT32_C(0xEDB88320) : 0);
    }
    return ~crc;
}

bool telegram_has_right_crc(const uint8_t *bytes, size_t length)
{
    if (length < TELEGRAM_HEADER_BYTES + TELEGRAM_CRC_BYTES)
        return false;
    length -= TELEGRAM_CRC_BYTES;
    return crc32(bytes, length) == get32(bytes + length);
}

/* Overlong forms, surrogates and anything past U+10FFFF are not UTF-8. */
static bool is_utf8(const uint8_t *text, size_t length)
{
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000}; /* by continuation bytes */

    for (size_t i = 0; i < length;) {
        uint8_t lead = text[i++];
        if (lead < 0x80)
            continue;

        size_t more = lead >= 0xF0 ? 3 : lead >= 0xE0 ? 2 : 1;
        if (lead < 0xC0 || lead >= 0xF8 || more > length - i)
            return false;

        uint32_t code = lead & (0x3Fu >> more);
        for (size_t end = i + more; i < end; i++) {
            if ((text[i] & 0xC0) != 0x80)
                return false;
            code = code << 6 | (text[i] & 0x3Fu);
        }
        if (code < least[more] || code > 0x10FFFF || (code >= 0xD800 && code <= 0xDFFF))
            return false;
    }
    return true;
}

bool telegram_is_train_number(const char *text, size_t length)
{
    return length >= 1 && length <= MAX_TRAIN_NUMBER_BYTES &&
           is_utf8((const uint8_t *)text, length);
}

/* ---- From the centre ---- */

static bool verb_suits(const struct area *area, uint8_t verb, uint16_t element)
{
    switch (verb) {
    case VERB_SET_ROUTE:
    case VERB_SET_ROUTE_OR_OTHER:
    case VERB_CANCEL_ROUTE:
        return area_has(area, element, ELEMENT_ROUTE);
    case VERB_HOLD_SIGNAL:
    case VERB_RELEASE_SIGNAL:
        return area_has(area, element, ELEMENT_SIGNAL);
    case VERB_THROW_NORMAL:
    case VERB_THROW_REVERSE:
        return area_has(area, element, ELEMENT_POINTS);
    case VERB_GIVE_CONTROL:
    case VERB_TAKE_CONTROL:
        return area_has(area, element, ELEMENT_SECTION);
    default:
        return false;
    }
}

static enum cause decode_command(struct request *request, const struct area *area,
                                 const uint8_t *body, size_t length)
{
    struct command *command = &request->body.command;

    if (length != 15)
        return CAUSE_LENGTH;
    command->id = get32(body);
    command->verb = body[4];
    command->element = get16(body + 5);
    command->start = get32(body + 7);
    command->expiry = get32(body + 11);
    return verb_suits(area, command->verb, command->element) ? CAUSE_NONE : CAUSE_RANGE;
}

static enum cause decode_repeat(struct request *request, const uint8_t *body, size_t length)
{
    if (length != 4)
        return CAUSE_LENGTH;
    request->body.repeat.first = get16(body);
    request->body.repeat.count = get16(body + 2);
    return request->body.repeat.count > 0 ? CAUSE_NONE : CAUSE_RANGE;
}

static enum cause decode_enquiry(struct request *request, const struct area *area,
                                 const uint8_t *body, size_t length)
{
    if (length < 4 || length > 4 + MAX_TRAIN_NUMBER_BYTES)
        return CAUSE_LENGTH;
    request->body.enquiry.id = get16(body);
    request->body.enquiry.section = get16(body + 2);
    request->body.enquiry.number = (const char *)body + 4;
    request->body.enquiry.number_length = length - 4;

    if (!area_has(area, request->body.enquiry.section, ELEMENT_SECTION))
        return CAUSE_RANGE;
    return is_utf8(body + 4, length - 4) ? CAUSE_NONE : CAUSE_RANGE;
}

enum cause telegram_decode(struct request *request, const struct area *area,
                           const uint8_t *bytes, size_t length)
{
    if (length < TELEGRAM_HEADER_BYTES + TELEGRAM_CRC_BYTES)
        return CAUSE_LENGTH;

    const uint8_t *body = bytes + TELEGRAM_HEADER_BYTES;
    size_t body_length = length - TELEGRAM_HEADER_BYTES - TELEGRAM_CRC_BYTES;

    if (get16(bytes + AT_LENGTH) != body_length)
        return CAUSE_LENGTH;
    if (!telegram_has_right_crc(bytes, length))
        return CAUSE_CRC;
    if (bytes[AT_VERSION] != VERSION)
        return CAUSE_VERSION;
    if (get16(bytes + AT_ADDRESS) != area->address)
        return CAUSE_ADDRESS;

    request->kind = (enum telegram_kind)bytes[AT_KIND];
    request->sequence = get16(bytes + AT_SEQUENCE);
    request->stamp = get32(bytes + AT_STAMP);

    switch (request->kind) {
    case KIND_COMMAND:
        return decode_command(request, area, body, body_length);
    case KIND_STATUS_REQUEST:
        return body_length == 0 ? CAUSE_NONE : CAUSE_LENGTH;
    case KIND_REPEAT_REQUEST:
        return decode_repeat(request, body, body_length);
    case KIND_ENQUIRY:
        return decode_enquiry(request, area, body, body_length);
    default:
        return CAUSE_KIND;
    }
}

/* ---- To the centre ---- */

static void begin(struct telegram *telegram, enum telegram_kind kind)
{
    telegram->bytes[AT_VERSION] = VERSION;
    telegram->bytes[AT_KIND] = (uint8_t)kind;
    telegram->length = TELEGRAM_HEADER_BYTES;
}

/* There is always room left for the CRC. */
static void put8(struct telegram *telegram, uint8_t value)
{
    if (telegram->length < MAX_SENT_BYTES - TELEGRAM_CRC_BYTES)
        telegram->bytes[telegram->length++] = value;
}

static void put16(struct telegram *telegram, uint16_t value)
{
    put8(telegram, (uint8_t)(value >> 8));
    put8(telegram, (uint8_t)value);
}

static void put32(struct telegram *telegram, uint32_t value)
{
    put16(telegram, (uint16_t)(value >> 16));
    put16(telegram, (uint16_t)value);
}

static void put_text(struct telegram *telegram, const char *text)
{
    while (*text != '\0')
        put8(telegram, (uint8_t)*text++);
}

void telegram_changes(struct telegram *telegram, const struct change *changes, size_t count)
{
    begin(telegram, KIND_CHANGES);
    for (size_t i = 0; i < count; i++) {
        put16(telegram, changes[i].element);
        put8(telegram, changes[i].state);
    }
}

void telegram_status(struct telegram *telegram, const uint8_t *states, uint16_t count)
{
    begin(telegram, KIND_STATUS);
    put16(telegram, count);
    for (size_t i = 0; i < count; i += 2) {
        uint8_t second = i + 1 < count ? states[i + 1] : 0;
        put8(telegram, (uint8_t)(states[i] << 4 | second));
    }
}

void telegram_train_number(struct telegram *telegram, uint16_t entry, const char *number)
{
    begin(telegram, KIND_TRAIN_NUMBER);
    put16(telegram, entry);
    put_text(telegram, number);
}

void telegram_reply(struct telegram *telegram, uint32_t id, const char *reason)
{
    begin(telegram, KIND_REPLY);
    put32(telegram, id);
    put8(telegram, reason == NULL);
    if (reason != NULL)
        put_text(telegram, reason);
}

void telegram_no_whereabouts(struct telegram *telegram, uint16_t id)
{
    begin(telegram, KIND_WHEREABOUTS);
    put16(telegram, id);
    put8(telegram, 0);  /* not gone */
    put16(telegram, 0); /* no sections, and no number after them */
}

void telegram_forgotten(struct telegram *telegram, uint16_t first)
{
    begin(telegram, KIND_FORGOTTEN);
    put16(telegram, first);
}

void telegram_seal(struct telegram *telegram, uint16_t address, uint16_t sequence, uint32_t stamp)
{
    uint8_t *bytes = telegram->bytes;
    uint16_t length = telegram->length;

    set16(bytes + AT_ADDRESS, address);
    set16(bytes + AT_SEQUENCE, sequence);
    set32(bytes + AT_STAMP, stamp);
    set16(bytes + AT_LENGTH, (uint16_t)(length - TELEGRAM_HEADER_BYTES));
    set32(bytes + length, crc32(bytes, length));
    telegram->length = (uint16_t)(length + TELEGRAM_CRC_BYTES);
}
