// A footer's schema, which is a flat list, as a tree.
import type { SchemaElement } from './format.ts';

export interface FileLeaf {
  /** Among the column chunks of a row group. A group has that of its first leaf. */
  index: number;
  element: SchemaElement;
  path: string[];
}

export interface Node extends FileLeaf {
  children: Node[];
  /** Set by a projection. */
  isWanted: boolean;
}

const MAX_DEPTH = 200;

export function treeOf(elements: SchemaElement[]): Node {
  let next = 0;
  let leafCount = 0;
  function take(parentPath: string[] | undefined): Node {
    const element = elements[next++];
    if (!element || (parentPath?.length ?? 0) > MAX_DEPTH) throw new Error('its schema is damaged');
    const path = parentPath ? [...parentPath, element.name] : [];
    const node: Node = { element, path, index: leafCount, children: [], isWanted: false };
    if (!element.childCount && element.physical !== undefined) leafCount++;
    for (let i = 0; i < (element.childCount ?? 0); i++) node.children.push(take(path));
    return node;
  }
  return take(undefined);
}
