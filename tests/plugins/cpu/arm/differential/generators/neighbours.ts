/** Accesses through one base, for which a translator may hope to check the mapping only once. */
import {
  type Part,
  type Sequence,
  type Statement,
  statement,
} from "../../../../../differential/program.ts";
import type { Weighted } from "../../../../../differential/random.ts";
import { KERNEL_PAGE, LIBRARY, MID_PAGE, REMAPPED_PAGE, SWITCHED_PAGE } from "../memory_map.ts";
import { landmark, pointAtLateHazard, pointNear, usingPointer } from "./addresses.ts";
import { hex, loadByRun } from "./idioms.ts";
import type { Maker, Pointer, Scope } from "./scope.ts";
import { fieldAccess } from "./single_transfers.ts";
import { switchDomain } from "./system.ts";

/** Makes what follows the choice of a base. Its scope has the base reserved. */
type Usage = (scope: Scope, pointer: Pointer) => Part[] | undefined;

function throughOneBase(usage: Usage): Maker {
  return (scope) => {
    const register = scope.keeper();
    if (!register) return undefined;
    const pointer = { register, alignment: 4, plain: false };
    const parts = usage(scope.reserving(register), pointer);
    return parts && usingPointer(pointer, ...parts);
  };
}

function fields(scope: Scope, { register }: Pointer, most = 6): Sequence {
  return Array.from({ length: scope.random.between(2, most) }, () => fieldAccess(scope, register));
}

function lateAt(scope: Scope, { register }: Pointer, address: number): string[] {
  return loadByRun(scope, register, { early: MID_PAGE, late: hex(address) });
}

const acrossPages: Usage = (scope, pointer) => [
  ...scope.random.chance(0.5)
    ? pointNear(scope, pointer, landmark(scope, scope.random.chance(0.5)))
    : pointAtLateHazard(scope, pointer),
  fields(scope, pointer),
];

const misaligned: Usage = (scope, pointer) => [
  ...lateAt(scope, pointer, MID_PAGE + scope.random.between(1, 3)),
  fields(scope, pointer),
];

/** Privileged accesses beside one that is made with the rights of user mode. */
const mixedRights: Usage = (scope, pointer) => {
  if (scope.thumb || !scope.plan.privileged) return undefined;
  const base = `[${pointer.register}]`;
  const data = scope.destination();
  return [
    ...lateAt(scope, pointer, KERNEL_PAGE + 0x100),
    [
      statement(`${scope.random.pick(["ldr", "str"])} ${data}, ${base}`),
      statement(`${scope.random.pick(["ldrt", "ldrbt", "strt", "strbt"])} ${data}, ${base}`),
      ...fields(scope, pointer, 2),
    ],
  ];
};

/** Something that changes the mapping of a page, and that page. */
function remapping(scope: Scope): [change: Statement, page: number] {
  const { random } = scope;
  if (!scope.thumb && scope.plan.privileged && random.chance(0.5)) {
    return [switchDomain(scope), SWITCHED_PAGE];
  }
  if (!scope.mayCall || scope.free(["r0"]).length === 0 || random.chance(0.5)) {
    return [statement(`svc${scope.when()} 0`), REMAPPED_PAGE];
  }
  const via = scope.destination();
  return [statement(`ldr ${via}, =${hex(LIBRARY.trapping)}`, `blx ${via}`), REMAPPED_PAGE];
}

const remappedBetween: Usage = (scope, pointer) => {
  const [change, page] = remapping(scope);
  return [
    ...lateAt(scope, pointer, page + 0x100),
    [...fields(scope, pointer, 2), change, ...fields(scope, pointer, 2)],
  ];
};

export const NEIGHBOURS: Weighted<Maker> = [
  [4, throughOneBase(acrossPages)],
  [2, throughOneBase(misaligned)],
  [1, throughOneBase(mixedRights)],
  [2, throughOneBase(remappedBetween)],
];
