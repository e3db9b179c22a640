# make install     into PREFIX, or DESTDIR/PREFIX (see docs/installing.md)
# make uninstall   with the same PREFIX and DESTDIR
# make deb         a Debian package, in DEB_DIR

PREFIX ?= /usr/local
LIBDIR ?= lib
DEB_DIR ?= $(BUILD)

.PHONY: install uninstall deb

# Through the environment, where a path needs no quoting.
install uninstall: export PREFIX := $(PREFIX)
install uninstall: export LIBDIR := $(LIBDIR)
install: all
	@.packaging/install.sh install $(BUILD)
uninstall:
	@.packaging/install.sh uninstall

deb: all
	@$(PACKAGES) install deb
	@.packaging/deb.sh $(BUILD) '$(DEB_DIR)'
