import { testAgainstOracle } from "../../../../differential/harness.ts";
import { SUITES } from "./suites.ts";

SUITES.forEach(testAgainstOracle);
