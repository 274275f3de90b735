/** Tells the host that bytes of a frozen array are about to change, so it can keep the old ones. */
export declare function beforeWrite(address: usize, length: i32): void;
