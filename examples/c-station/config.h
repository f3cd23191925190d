/* The sizes that decide how much memory a station takes. Each can be set with -D. */

#ifndef CONFIG_H
#define CONFIG_H

/* The most elements in an area, and the most entry signals among them. */
#ifndef MAX_ELEMENTS
#define MAX_ELEMENTS 32
#endif
#ifndef MAX_ENTRIES
#define MAX_ENTRIES 2
#endif

/* The longest telegram that is sent. A status takes 18 bytes, and one for every two elements. */
#ifndef MAX_SENT_BYTES
#define MAX_SENT_BYTES 64
#endif

/* The longest telegram that is taken from a frame. The protocol allows 8,208 bytes, but nothing
 * that a centre may send is longer than an enquiry with a full train number. */
#ifndef MAX_RECEIVED_BYTES
#define MAX_RECEIVED_BYTES 52
#endif

/* Telegrams kept to be repeated (F-13). */
#ifndef KEPT_TELEGRAMS
#define KEPT_TELEGRAMS 64
#endif

/* Commands remembered, so that a repeat is not carried out twice (F-10). */
#ifndef KEPT_COMMANDS
#define KEPT_COMMANDS 256
#endif

#if MAX_SENT_BYTES < 64 || MAX_SENT_BYTES < 18 + (MAX_ELEMENTS + 1) / 2 || MAX_SENT_BYTES > 8208
#error "MAX_SENT_BYTES must be from 64 to 8208, and hold a status"
#endif
#if MAX_RECEIVED_BYTES < 52
#error "MAX_RECEIVED_BYTES must be at least 52"
#endif
#if KEPT_TELEGRAMS < 64 || KEPT_TELEGRAMS > 32768 || (KEPT_TELEGRAMS & (KEPT_TELEGRAMS - 1)) != 0
#error "KEPT_TELEGRAMS must be a power of two from 64 to 32768"
#endif
#if KEPT_COMMANDS < 256 || KEPT_COMMANDS > 32768
#error "KEPT_COMMANDS must be from 256 to 32768"
#endif

#endif
