// A file that stands in for the core's window of registers. A card maps it, and each command that it
// writes there goes over AXI4-Lite to the core.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "core.h"

class Window {
  public:
    Window(const std::string &path, Core &core) : core(core) {
        // The file gets its name only once it is whole.
        std::string draft = path + ".new";
        int file = open(draft.c_str(), O_RDWR | O_CREAT | O_EXCL, 0600);
        if (file < 0 || ftruncate(file, BYTES) != 0) fail("cannot make " + draft);
        void *mapped = mmap(nullptr, BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        if (mapped == MAP_FAILED) fail("cannot map " + draft);
        registers = static_cast<uint32_t *>(mapped);
        for (uint32_t offset = 0; offset < DATA; offset += 4) show(offset);
        if (rename(draft.c_str(), path.c_str()) != 0) fail("cannot make " + path);
    }

    // Carries out the command that is waiting, and says whether there was one.
    bool serve() {
        uint32_t command = at(COMMAND);
        if (command == at(DONE)) return false;
        uint32_t operation = command & 0xff;
        for (uint32_t offset : {BANK, MEMORY, ADDRESS, COUNT}) pass(offset);
        for (uint32_t index = 0; index < registers_in(operation); index++) core.write(DATA + 4 * index, at(DATA + 4 * index));
        core.write(COMMAND, command);
        for (int polls = 0; core.read(DONE) != command; polls++) {
            if (polls == 1000000) fail("the core does not finish a command");
        }
        for (uint32_t index = 0; index < registers_out(operation); index++) show(DATA + 4 * index);
        show(ERROR);
        if (operation == SWITCH) show(ACTIVE);
        set(DONE, command);
        return true;
    }

  private:
    enum : uint32_t { ACTIVE = 0x10, BANK = 0x20, MEMORY = 0x24, ADDRESS = 0x28, COUNT = 0x2c, COMMAND = 0x30 };
    enum : uint32_t { DONE = 0x34, ERROR = 0x38, SHAPES = 0x100, DATA = 0x800, BYTES = 0x1000, MOST = 512 };
    enum : uint32_t { WRITE = 1, READ, FENCE, SWITCH, SET_HOP, LOOK_UP };

    Core &core;
    uint32_t *registers;
    std::map<uint32_t, uint32_t> passed;

    uint32_t at(uint32_t offset) const { return __atomic_load_n(&registers[offset / 4], __ATOMIC_ACQUIRE); }

    void set(uint32_t offset, uint32_t value) { __atomic_store_n(&registers[offset / 4], value, __ATOMIC_RELEASE); }

    void show(uint32_t offset) { set(offset, core.read(offset)); }

    // Writes an argument, unless the core has that value already.
    void pass(uint32_t offset) {
        if (passed[offset] != at(offset)) core.write(offset, passed[offset] = at(offset));
    }

    uint32_t for_count(uint64_t each) const { return std::min<uint64_t>(at(COUNT) * each, MOST); }

    uint32_t for_words() const { return for_count((at(SHAPES + 8 * (at(MEMORY) % 8)) + 31) / 32); }

    uint32_t registers_in(uint32_t operation) const {
        if (operation == LOOK_UP) return for_count(at(MEMORY) < 4 ? 1 : 4);
        return operation == WRITE ? for_words() : operation == SET_HOP ? for_count(16) : 0;
    }

    uint32_t registers_out(uint32_t operation) const {
        return operation == READ ? for_words() : operation == LOOK_UP ? for_count(1) : 0;
    }
};
