# make [CC=...] [CFLAGS=...] [OUT=directory]

OUT = .
CFLAGS ?= -O2
STRICT = -std=c99 -Wall -Wextra -Wpedantic -Wconversion -Werror

CORE = area_a.c frame.c interlocking.c link.c railtime.c station.c telegram.c
HEADERS = area.h config.h frame.h interlocking.h link.h railtime.h station.h telegram.h

$(OUT)/station: posix.c $(CORE) $(HEADERS) Makefile
	mkdir -p $(OUT)
	$(CC) $(STRICT) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ posix.c $(CORE)

clean:
	rm -f $(OUT)/station

.PHONY: clean
