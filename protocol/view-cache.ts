const NOTHING = new Uint8Array(0);

/** Keeps the DataView of the latest buffer, since making one costs more than most requests. */
export class ViewCache {
  private bytes: Uint8Array = NOTHING;
  private view: DataView = new DataView(NOTHING.buffer);

  of(bytes: Uint8Array): DataView {
    if (bytes !== this.bytes) {
      this.bytes = bytes;
      this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    }
    return this.view;
  }

  /** Drops the reference to the buffer, so that it can be collected. */
  forget(): void {
    this.of(NOTHING);
  }
}
