PREFIX ?= /usr/local
CARGO_TARGET_DIR ?= ../../target
BUILT := $(CARGO_TARGET_DIR)/release
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
ROOT := $(DESTDIR)$(PREFIX)
SYSTEM := $(shell uname -s)

# The shared library as cargo builds it and as a linker looks for it, and its name with the ABI version.
ifeq ($(SYSTEM),Darwin)
SHARED := libvsum.dylib
VERSIONED := libvsum.1.dylib
else
SHARED := libvsum.so
VERSIONED := libvsum.so.1
endif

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
	install -m 755 "$(BUILT)/$(SHARED)" "$(ROOT)/lib/$(VERSIONED)"
ifeq ($(SYSTEM),Darwin)
	install_name_tool -id "$(PREFIX)/lib/$(VERSIONED)" "$(ROOT)/lib/$(VERSIONED)"
endif
	ln -sf $(VERSIONED) "$(ROOT)/lib/$(SHARED)"
	sed 's|@PREFIX@|$(PREFIX)|; s|@VERSION@|$(VERSION)|' vsum.pc.in > "$(ROOT)/lib/pkgconfig/vsum.pc"
