#include "frame.h"

/* The code for 254 bytes with no zero after them. */
#define FULL_RUN 0xFF

size_t frame_encode(uint8_t *frame, const uint8_t *telegram, size_t length)
{
    uint8_t *code = frame + 1; /* filled in when its run ends */
    uint8_t *next = frame + 2;

    frame[0] = 0;
    for (size_t i = 0; i < length; i++) {
        if (telegram[i] != 0)
            *next++ = telegram[i];
        if (telegram[i] == 0 || next - code == FULL_RUN) {
            *code = (uint8_t)(next - code);
            code = next++;
        }
    }
    *code = (uint8_t)(next - code);
    *next++ = 0;
    return (size_t)(next - frame);
}

static void append(struct deframer *deframer, uint8_t byte)
{
    if (deframer->length < sizeof deframer->telegram)
        deframer->telegram[deframer->length++] = byte;
    else
        deframer->overflowed = true;
}

static enum frame_event end_frame(struct deframer *deframer)
{
    enum frame_event event = FRAME_TELEGRAM;

    if (deframer->code == 0)
        event = FRAME_NOTHING;
    else if (deframer->to_copy > 0 || deframer->overflowed)
        event = FRAME_NOISE;

    deframer->code = 0;
    deframer->to_copy = 0;
    deframer->overflowed = false;
    return event;
}

enum frame_event deframer_push(struct deframer *deframer, uint8_t byte)
{
    if (byte == 0)
        return end_frame(deframer);

    if (deframer->to_copy > 0) {
        append(deframer, byte);
        deframer->to_copy--;
        return FRAME_NOTHING;
    }

    /* This is a code. Only now is it known that the last run did not end the frame. */
    if (deframer->code == 0)
        deframer->length = 0;
    else if (deframer->code != FULL_RUN)
        append(deframer, 0);
    deframer->code = byte;
    deframer->to_copy = (uint8_t)(byte - 1);
    return FRAME_NOTHING;
}
