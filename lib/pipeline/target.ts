/** Where rows go. */
export interface Target {
  table: string;
  branch: string;
}

export function targetKey({ table, branch }: Target): string {
  return `${table}@${branch}`;
}

export function targetOf(key: string): Target {
  const at = key.indexOf('@');
  return { table: key.slice(0, at), branch: key.slice(at + 1) };
}
