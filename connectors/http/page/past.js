export const spanOf = () => ({ error: "there is no archive" });
export const pastAt = () => null;
