\ Whole batches of 40 units are made and sold over four weeks, for the most profit.
Maximize
 profit: 9 sold_1 + 9 sold_2 + 9 sold_3 + 9 sold_4
   - 150 batches_1 - 170 batches_2 - 150 batches_3 - 190 batches_4
   - 2 stock_1 - 2 stock_2 - 2 stock_3 - 2 stock_4 - 100
Subject To
 week_1: 40 batches_1 - sold_1 - stock_1 = 0
 week_2: stock_1 + 40 batches_2 - sold_2 - stock_2 = 0
 week_3: stock_2 + 40 batches_3 - sold_3 - stock_3 = 0
 week_4: stock_3 + 40 batches_4 - sold_4 - stock_4 = 0
Bounds
 sold_1 <= 55
 sold_2 <= 15
 sold_3 <= 70
 sold_4 <= 25
General
 batches_1 batches_2 batches_3 batches_4
End
