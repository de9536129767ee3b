/* A libmodbus TCP server on a port of 127.0.0.1, for one client at a time. Like most, it answers as any unit.
 * It prints a line whenever a register has changed.
 *
 * libmodbus_server PORT          keeps each connection
 * libmodbus_server PORT close    closes it after each reply
 * libmodbus_server PORT mute     carries out what it is sent, but answers no request that it takes for a read
 */
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { REGISTERS = 65535 };

int main(int count, char **arguments) {
    const char *mode = count > 2 ? arguments[2] : "";
    modbus_t *server = modbus_new_tcp("127.0.0.1", atoi(arguments[1]));
    modbus_mapping_t *tables = modbus_mapping_new(REGISTERS, 100, REGISTERS, 100);
    static uint16_t before[REGISTERS];
    for (int number = 0; number < REGISTERS; number++) before[number] = tables->tab_registers[number] = 0x1111;
    int listener = modbus_tcp_listen(server, 4);
    if (listener < 0) return 1;
    setvbuf(stdout, NULL, _IOLBF, 0);
    puts("listening");
    while (modbus_tcp_accept(server, &listener) >= 0) {
        uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
        int length;
        while ((length = modbus_receive(server, request)) > 0) {
            int function = request[7];
            int is_write = function == 5 || function == 6 || (function >= 0x0F && function <= 0x17);
            if (is_write || strcmp(mode, "mute") != 0) modbus_reply(server, request, length, tables);
            for (int number = 0; number < REGISTERS; number++) {
                if (before[number] != tables->tab_registers[number]) printf("changed %d\n", number);
                before[number] = tables->tab_registers[number];
            }
            if (strcmp(mode, "close") == 0) break;
        }
        modbus_close(server);
    }
    return 1;
}
