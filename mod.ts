/**
 * Backplane's public API.
 *
 * @module
 */
export * from "./core/plugin/mod.ts";
