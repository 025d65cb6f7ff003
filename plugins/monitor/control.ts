import type { MonitorPlugin } from "@backplane/emulator/plugin";

/** Stops, continues, resets and ends the machine. */
export default {
  kind: "monitor",
  api: 1,
  create: ({ machine }) => [{
    name: "stop",
    aliases: ["s"],
    description: "stop the CPUs and the guest's clock",
    run: () => machine.pause(),
  }, {
    name: "cont",
    aliases: ["c"],
    description: "let a stopped machine go on",
    run: () => machine.resume(),
  }, {
    name: "system_reset",
    description: "press the reset button",
    run: () => machine.requestReset(),
  }, {
    name: "quit",
    aliases: ["q"],
    description: "exit at once, without telling the guest",
    run: () => machine.powerOff(0),
  }],
} satisfies MonitorPlugin;
