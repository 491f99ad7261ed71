/*! Includes lean-qr, Copyright (c) 2021-2025 David Evans, under the MIT License. */
// `prepack` bundles the library into this file, so the package installs nothing else.
import { correction, generate } from "lean-qr/nano";

/** One pixel a module, so scale the canvas with `image-rendering: pixelated`. Black on white, as scanners expect. */
export function drawQrCode(canvas: HTMLCanvasElement, text: string): void {
  generate(text, { minCorrectionLevel: correction.M }).toCanvas(canvas, { on: [0, 0, 0], off: [255, 255, 255] });
}
