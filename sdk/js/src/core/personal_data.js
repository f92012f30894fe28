// Finds e-mail addresses and phone numbers, as Python's lists/personal_data.py does.

export const EMAIL_ADDRESS = /[\p{L}\p{N}_.+-]@[\p{L}\p{N}_-]{1,63}\.[\p{L}\p{N}_]/u;
const INTERNATIONAL_PHONE = /(?<!\w)\+\(?\d(?:[ ()./-]{0,2}\d){7,14}(?!\d)/;
const POSSIBLE_PHONE =
  /(?<![\w./-])(?!\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})\d(?:[ ()./-]{0,2}\d){8,12}(?!\w)/;

/** Whether it holds an e-mail address or an international phone number. @param {string} text */
export const isPersonalData = (text) => EMAIL_ADDRESS.test(text) || INTERNATIONAL_PHONE.test(text);

/** Ticket, order and member numbers match this too. @param {string} text */
export const mayBePhoneNumber = (text) => POSSIBLE_PHONE.test(text);
