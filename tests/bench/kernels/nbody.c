/* Bodies under gravity, in double precision: square roots and divisions among the multiplies. */
#include "kernel.h"

enum { BODIES = 16, STEPS = 180000 };

static const double TIME_STEP = 0.001, SOFTENING = 0.01;

static struct body { double mass, position[3], velocity[3]; } bodies[BODIES];

static void attract(struct body *a, struct body *b) {
  double gap[3], square = SOFTENING;
  for (int axis = 0; axis < 3; axis++) {
    gap[axis] = b->position[axis] - a->position[axis];
    square += gap[axis] * gap[axis];
  }
  double pull = TIME_STEP / (square * __builtin_sqrt(square));
  for (int axis = 0; axis < 3; axis++) {
    a->velocity[axis] += gap[axis] * b->mass * pull;
    b->velocity[axis] -= gap[axis] * a->mass * pull;
  }
}

uint32_t kernel(void) {
  uint32_t seed = 1, digest = 0;
  for (struct body *body = bodies; body < bodies + BODIES; body++) {
    body->mass = 1.5 + next_real(&seed);
    for (int axis = 0; axis < 3; axis++) body->position[axis] = next_real(&seed);
  }
  for (int step = 0; step < STEPS; step++) {
    for (struct body *body = bodies; body < bodies + BODIES; body++) {
      for (struct body *other = body + 1; other < bodies + BODIES; other++) attract(body, other);
      for (int axis = 0; axis < 3; axis++) body->position[axis] += body->velocity[axis] * TIME_STEP;
    }
  }
  for (int i = 0; i < BODIES; i++) {
    for (int axis = 0; axis < 3; axis++) digest = fold_real(digest, bodies[i].position[axis]);
  }
  return digest;
}
