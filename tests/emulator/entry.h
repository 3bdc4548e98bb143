// Follows a kernel's source. It exports the kernel named by EMULATOR_KERNEL, and its signature.
#include <type_traits>
#include <utility>

#define EMULATOR_EXPORT extern "C" __attribute__((visibility("default")))

// Bounds that the linker provides: the loaded library, and its statics, which are shared memory.
extern "C" __attribute__((visibility("hidden"))) char __ehdr_start[], __bss_start[], _end[];

namespace emulator {

using Write = void (*)(int);

// Writes a scalar type as NumPy spells it: "f4", "i8", "b1". Anything else is "V0".
template <class T>
void describe_scalar(Write write) {
    if constexpr (std::is_arithmetic_v<T> || std::is_enum_v<T>) {
        write(std::is_same_v<T, bool>       ? 'b'
              : std::is_floating_point_v<T> ? 'f'
              : std::is_unsigned_v<T>       ? 'u'
                                            : 'i');
        write('0' + sizeof(T));
    } else {
        write('V'), write('0');
    }
}

// Initialising a struct from a list of these visits its scalars in order, nested ones included.
struct Probe {
    Write write;
    template <class T, class = std::enable_if_t<std::is_scalar_v<T>>>
    operator T() const {
        describe_scalar<T>(write);
        return T();
    }
};

template <class T, class... Probes>
auto takes_another(int, Probe probe, Probes... probes) -> decltype(void(T{probe, probes...}));
template <class T, class... Probes>
char takes_another(long, Probe probe, Probes... probes);

template <class T, class... Probes>
void describe_struct(Write write, Probes... probes) {
    if constexpr (std::is_void_v<decltype(takes_another<T>(0, Probe{}, probes...))>) {
        describe_struct<T>(write, Probe{write}, probes...);
    } else {
        (void)T{probes...};
    }
}

template <class T>
void describe(Write write) {
    if constexpr (std::is_pointer_v<T>) {
        write('*');
        describe_scalar<std::remove_cv_t<std::remove_pointer_t<T>>>(write);
    } else if constexpr (std::is_class_v<T>) {
        write('{');
        describe_struct<T>(write);
        write('}');
    } else {
        describe_scalar<T>(write);
    }
    write(' ');
}

template <class... Parameters>
void describe_all(void (*)(Parameters...), Write write) {
    (describe<Parameters>(write), ...);
}

template <class... Parameters, size_t... I>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<Parameters*>(arguments[I])...);
}

template <class... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
    call(kernel, arguments, std::index_sequence_for<Parameters...>());
}

}  // namespace emulator

EMULATOR_EXPORT void emulator_entry(void** arguments) { emulator::call(&EMULATOR_KERNEL, arguments); }

EMULATOR_EXPORT void emulator_signature(emulator::Write write) {
    emulator::describe_all(&EMULATOR_KERNEL, write);
}

EMULATOR_EXPORT char* emulator_bound(int which) {
    return which == 0 ? __ehdr_start : which == 1 ? __bss_start : _end;
}
