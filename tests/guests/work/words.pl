# Hashes, regular expressions and sorting.
use strict;
use integer;
my ($seed, $digest, %count) = (1, 0);
sub random { $seed = ($seed * 75 + 74) % 65537; return $seed % $_[0] }
for (1 .. 10000) {
  my $line = join " ", map { join "", map { chr(97 + random(7)) } 0 .. random(6) } 1 .. 12;
  $line =~ s/([a-c])\1+/\U$1/g;
  $count{$_}++ for $line =~ /\b\w{2,}\b/g;
}
for my $word (sort { $count{$b} <=> $count{$a} or $a cmp $b } keys %count) {
  $digest = ($digest * 31 + $count{$word} + unpack "%16C*", $word) % 1000003;
}
print scalar(keys %count), " $digest\n";
