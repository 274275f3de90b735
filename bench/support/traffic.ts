import { CommandWriter } from '../../protocol/command-writer.ts';
import { ITEM_BYTES, writeItem } from './items.ts';

/** Both protocols' booleans take four bytes, so a reply's size is known before it comes. */
const ANSWER_BYTES = 4;

export interface TrafficShape {
  /** The words before the items in command number `index`. Every message must come to one length. */
  args(index: number): readonly string[];
  /** More than one means an array reply. */
  readonly itemsPerCommand: number;
  readonly pipeline: number;
  readonly items: number;
  readonly itemBytes?: number;
  itemAt(index: number): number;
}

/** Messages of equal size, all encoded before any clock starts, and room for their replies. */
export interface Traffic {
  readonly messages: readonly Buffer[];
  readonly replyBytes: number;
  readonly replies: Buffer;
}

export class ItemTraffic implements Traffic {
  readonly messages: Buffer[];
  readonly replyBytes: number;
  readonly replies: Buffer;
  readonly items: number;
  private readonly arrayHeaderBytes: number;

  constructor(private readonly shape: TrafficShape) {
    const { itemsPerCommand, pipeline } = shape;
    const count = Math.ceil(shape.items / (itemsPerCommand * pipeline));
    this.items = count * itemsPerCommand * pipeline;
    this.arrayHeaderBytes = itemsPerCommand > 1 ? `*${itemsPerCommand}\r\n`.length : 0;
    this.replyBytes = pipeline * (this.arrayHeaderBytes + ANSWER_BYTES * itemsPerCommand);
    this.replies = Buffer.alloc(count * this.replyBytes);

    const writer = new CommandWriter();
    const item = Buffer.alloc(shape.itemBytes ?? ITEM_BYTES);
    const framed = Buffer.from(`$${item.length}\r\n${item}\r\n`);
    for (let command = 0, index = 0; index < this.items; command++) {
      writer.command(shape.args(command), itemsPerCommand);
      for (let left = itemsPerCommand; left > 0; left--) {
        writeItem(framed, framed.length - 2 - item.length, shape.itemAt(index++), item.length);
        writer.raw(framed);
      }
    }
    const messageBytes = writer.length / count;
    this.messages = Array.from({ length: count }, (_, message) =>
      writer.bytes.subarray(message * messageBytes, (message + 1) * messageBytes),
    );
  }

  /** The answer that came for an item. Throws if it is no boolean. */
  answer(index: number): boolean {
    const commands = Math.floor(index / this.shape.itemsPerCommand) + 1;
    const code = this.replies.readUInt16BE(commands * this.arrayHeaderBytes + index * ANSWER_BYTES);
    // ":1" or "#t", then ":0" or "#f".
    if (code === 0x3a31 || code === 0x2374) return true;
    if (code === 0x3a30 || code === 0x2366) return false;
    throw new Error(`the answer for item ${index} is not a boolean`);
  }

  /** Throws unless every answer is a boolean, and true for the items that were added. */
  requireFound(wasAdded: (index: number) => boolean): void {
    for (let index = 0; index < this.items; index++)
      if (!this.answer(index) && wasAdded(index))
        throw new Error('an added item was reported absent');
  }
}

/** Commands of 1000 items each. */
export function batchesOf(
  args: readonly string[],
  items: number,
  itemAt: (index: number) => number,
): ItemTraffic {
  return new ItemTraffic({ args: () => args, itemsPerCommand: 1000, pipeline: 1, items, itemAt });
}
