# make test-guest   try systemd and a container in a guest (CHECKS=systemd picks one; see docs/services.md)

.PHONY: test-guest

CHECKS ?= container systemd
GUEST_FOLDER := $(BUILD)/guest-checks
guest_command_container := $(abspath $(GUEST_FOLDER))/check_container.sh
guest_command_systemd := $(abspath $(GUEST_FOLDER))/boot_systemd.sh ./check_systemd.sh

# The guest sees one folder alone.
test-guest:
	@$(PACKAGES) install build guest units
	@$(MAKE) all
	@rm -rf $(GUEST_FOLDER) && mkdir -p $(GUEST_FOLDER)
	@cp $(BUILD)/mpager $(BUILD)/libmpager-shim.so tests/guest/* docs/examples/*.conf \
	    .packaging/mpager-broker.* $(GUEST_FOLDER)
	$(foreach check,$(CHECKS),timeout --foreground 1800 tests/swap/guest.sh $(BUILD)/swap/guest \
	    $(GUEST_FOLDER) $(or $(guest_command_$(check)),$(error there is no check named $(check))) &&) true
