PREFIX ?= /usr/local
CARGO_TARGET_DIR ?= ../../target
BUILT := $(CARGO_TARGET_DIR)/release
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
ROOT := $(DESTDIR)$(PREFIX)

.PHONY: all header install

all:
	cargo build --release --locked

header:
	VSUM_WRITE_HEADER=1 cargo test --locked the_header

# It builds nothing, so that it can run as a user who has no cargo.
install:
	install -d "$(ROOT)/include" "$(ROOT)/lib/pkgconfig"
	install -m 644 include/vsum.h "$(ROOT)/include"
	install -m 644 "$(BUILT)/libvsum.a" "$(ROOT)/lib"
	install -m 755 "$(BUILT)/libvsum.so" "$(ROOT)/lib/libvsum.so.1"
	ln -sf libvsum.so.1 "$(ROOT)/lib/libvsum.so"
	sed 's|@PREFIX@|$(PREFIX)|; s|@VERSION@|$(VERSION)|' vsum.pc.in > "$(ROOT)/lib/pkgconfig/vsum.pc"
