/* An example of a program as a method: a local search over the setups of each item.
 *
 * Usage: local_search INSTANCE.json SOLUTION.json RANDOM_SEED MOVES
 *
 * It knows demand, setup costs and holding costs. The harness rejects a plan that breaks any other
 * rule of the instance, such as a capacity.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int items, periods;
static double *demand, *setup_cost, *holding_cost, *production; /* items x periods */
static char *setups;

static void fail(const char *message, const char *subject) {
    fprintf(stderr, "%s %s\n", message, subject);
    exit(1);
}

static char *read_file(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file) fail("cannot read", path);
    fseek(file, 0, SEEK_END);
    long size = ftell(file);
    rewind(file);
    char *text = calloc(size + 1, 1);
    if (fread(text, 1, size, file) != (size_t)size) fail("cannot read", path);
    fclose(file);
    return text;
}

/* Return the first `count` numbers after a key. A larger program would use a JSON library. */
static double *read_numbers(char *json, const char *key, int count) {
    char *position = strstr(json, key);
    if (!position) fail("the instance lacks", key);
    double *numbers = malloc(count * sizeof *numbers);
    for (int index = 0; index < count; index++) {
        position += strcspn(position, "0123456789");
        numbers[index] = strtod(position, &position);
    }
    return numbers;
}

/* Set an item's production from its setups, and return its cost. */
static double evaluate_item(int item) {
    double cost = 0, stock = 0;
    for (int cell = (item + 1) * periods - 1; cell >= item * periods; cell--) {
        cost += holding_cost[cell] * stock;
        stock += demand[cell];
        production[cell] = setups[cell] ? stock : 0;
        if (production[cell] > 0) {
            cost += setup_cost[cell];
            stock = 0;
        }
    }
    return cost;
}

static void write_solution(const char *path, long moves, long improvements) {
    FILE *file = fopen(path, "w");
    if (!file) fail("cannot write", path);
    fprintf(file, "{\"plan\": [[");
    for (int cell = 0; cell < items * periods; cell++) {
        const char *separator = cell == 0 ? "" : cell % periods ? ", " : "], [";
        fprintf(file, "%s%.17g", separator, production[cell]);
    }
    fprintf(file, "]], \"iterations\": %ld, ", moves);
    fprintf(file, "\"metrics\": {\"improvements\": %ld}}\n", improvements);
    fclose(file);
}

int main(int argument_count, char **arguments) {
    if (argument_count != 5) fail("usage:", "local_search INSTANCE SOLUTION RANDOM_SEED MOVES");
    char *json = read_file(arguments[1]);
    srand(atoi(arguments[3]) + 1);
    long moves = atol(arguments[4]), improvements = 0;

    items = *read_numbers(json, "\"items\":", 1);
    periods = *read_numbers(json, "\"periods\":", 1);
    demand = read_numbers(json, "\"demand\":", items * periods);
    setup_cost = read_numbers(json, "\"setup_cost\":", items * periods);
    holding_cost = read_numbers(json, "\"holding_cost\":", items * periods);
    production = malloc(items * periods * sizeof *production);
    setups = memset(malloc(items * periods), 1, items * periods);
    for (int item = 0; item < items; item++) evaluate_item(item);
    write_solution(arguments[2], 0, 0);

    for (long move = 0; move < moves && periods > 1; move++) {
        int item = rand() % items;
        int cell = item * periods + 1 + rand() % (periods - 1); /* the first setup stays */
        double cost = evaluate_item(item);
        setups[cell] ^= 1;
        if (evaluate_item(item) < cost) {
            improvements++;
        } else {
            setups[cell] ^= 1;
            evaluate_item(item);
        }
    }
    write_solution(arguments[2], moves, improvements);
    return 0;
}
