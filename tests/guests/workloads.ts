/** The workloads of work/run.sh, and all that each prints. */
export const WORKLOADS = {
  boot: "armv5tejl",
  sha: "254bcc3fc4f27172636df4bf32de9f107f620d559b20d760197e452b97453917  -",
  gzip: "4227a6765b501c1623bcfe623a7bc9e5  -",
  xz: "7489842b0541ae5fc3687cf5aaa26c66  -",
  awk: "938890",
  lua: "901492479",
  sqlite: [
    "48358|2322508",
    "0|4091|fffa7027",
    "1|4092|ffffa5ca",
    "2|4094|fff53a84",
    "3|4094|fffbb249",
    "4|4093|ffffd2e5",
  ].join("\n"),
  spawn: "400",
};
