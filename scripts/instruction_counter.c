/* A qemu plug-in: prints how many instructions the guest has run, whenever it calls getppid on AArch64.
 * Debian ships no header for plug-ins, so the few functions are declared here, as of qemu 7 and 8. */
#include <stdint.h>
#include <stdio.h>

typedef uint64_t Id;
enum { GETPPID = 173, INLINE_ADD_U64 = 0 };
size_t qemu_plugin_tb_n_insns(const void *block);
void qemu_plugin_register_vcpu_tb_exec_inline(void *block, int operation, void *sum, uint64_t amount);
void qemu_plugin_register_vcpu_tb_trans_cb(Id id, void (*callback)(Id, void *));
void qemu_plugin_register_vcpu_syscall_cb(Id id, void (*callback)(Id, unsigned, int64_t));

int qemu_plugin_version = 1;
static uint64_t instructions;

static void on_translation(Id id, void *block) {
    qemu_plugin_register_vcpu_tb_exec_inline(block, INLINE_ADD_U64, &instructions, qemu_plugin_tb_n_insns(block));
}

static void on_system_call(Id id, unsigned core, int64_t number) {
    if (number == GETPPID) {
        printf("instructions: %llu\n", (unsigned long long)instructions);
        fflush(stdout);
    }
}

int qemu_plugin_install(Id id, const void *info, int count, char **arguments) {
    qemu_plugin_register_vcpu_tb_trans_cb(id, on_translation);
    qemu_plugin_register_vcpu_syscall_cb(id, on_system_call);
    return 0;
}
