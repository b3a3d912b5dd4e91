/* Moves a whole horizon in and out of a generated acados solver, so that a round is one call from Python.
 * The compiler command defines MODEL, HEADER, the sizes HORIZON, NX, NU, NP, NH, NBU, and CURRENT_API. */
#include <math.h>
#include <string.h>

#include HEADER

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#define GENERATED(name) JOIN(MODEL, name)
#define EXPORTED __attribute__((visibility("default")))

#if CURRENT_API
#define SET_CONSTRAINT(k, field, value) ocp_nlp_constraints_model_set(config, dims, in, out, k, field, value)
#define SET_ITERATE(k, field, value) ocp_nlp_out_set(config, dims, out, in, k, field, value)
#define GET_STATISTIC(field, value) ocp_nlp_get(capsule->nlp_solver, field, value)
#else
#define SET_CONSTRAINT(k, field, value) ocp_nlp_constraints_model_set(config, dims, in, k, field, value)
#define SET_ITERATE(k, field, value) ocp_nlp_out_set(config, dims, out, k, field, value)
#define GET_STATISTIC(field, value) ocp_nlp_get(config, capsule->nlp_solver, field, value)
#endif

typedef GENERATED(_solver_capsule) Capsule;

/* Python owns the arrays; each has one row for each stage. */
typedef struct {
    Capsule *capsule;
    double *p, *x, *u, *costate, *lower, *upper, *penalties, *seconds, *barrier;
} Buffers;

EXPORTED int bridge_create(Buffers *buffers) {
    buffers->capsule = GENERATED(_acados_create_capsule)();
    return GENERATED(_acados_create)(buffers->capsule);
}

EXPORTED void bridge_destroy(Buffers *buffers) {
    GENERATED(_acados_free)(buffers->capsule);
    GENERATED(_acados_free_capsule)(buffers->capsule);
}

static int all_finite(const double *values, int count) {
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i])) return 0;
    return 1;
}

/* One real-time iteration from the iterate in x and u, whose first state is the initial condition.
 * HPIPM's barrier parameter starts at *barrier.
 * Returns 0 on success; otherwise x and u are as they were, or not finite. */
EXPORTED int bridge_solve(Buffers *b) {
    Capsule *capsule = b->capsule;
    ocp_nlp_config *config = capsule->nlp_config;
    ocp_nlp_dims *dims = capsule->nlp_dims;
    ocp_nlp_in *in = capsule->nlp_in;
    ocp_nlp_out *out = capsule->nlp_out;
    if (!all_finite(b->x, (HORIZON + 1) * NX) || !all_finite(b->p, (HORIZON + 1) * NP)) return -1;

    ocp_nlp_solver_opts_set(config, capsule->nlp_opts, "qp_mu0", b->barrier);
    SET_CONSTRAINT(0, "lbx", b->x);
    SET_CONSTRAINT(0, "ubx", b->x);
    for (int k = 0; k <= HORIZON; k++) {
        GENERATED(_acados_update_params)(capsule, k, b->p + k * NP, NP);
        SET_ITERATE(k, "x", b->x + k * NX);
        if (NH > 0 && k > 0) ocp_nlp_cost_model_set(config, dims, in, k, "zu", b->penalties + k * NH);
        if (k == HORIZON) break;
        SET_ITERATE(k, "u", b->u + k * NU);
        SET_CONSTRAINT(k, "lbu", b->lower + k * NBU);
        SET_CONSTRAINT(k, "ubu", b->upper + k * NBU);
    }

    int status = GENERATED(_acados_solve)(capsule);
    double seconds;
    GET_STATISTIC("time_tot", &seconds);
    *b->seconds += seconds;
    if (status != 0 && status != ACADOS_MAXITER) return status;

    for (int k = 0; k < HORIZON; k++) {
        ocp_nlp_out_get(config, dims, out, k + 1, "x", b->x + (k + 1) * NX);
        ocp_nlp_out_get(config, dims, out, k, "u", b->u + k * NU);
        ocp_nlp_out_get(config, dims, out, k, "pi", b->costate + k * NX);
    }
    return all_finite(b->x, (HORIZON + 1) * NX) && all_finite(b->u, HORIZON * NU) ? 0 : -1;
}
